"""Tables as portals and other programs export them give the fit of the clean table, or name the cause."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxsurv as js

from ..samples import COX, RIGHT, assert_same_fit, assert_survives_saving, case_table

SITE = js.Cox("site")


@pytest.mark.parametrize(
    "outcome",
    [
        *(js.left_censored("conc", flag) for flag in ("u_j", "usgs", "words", "y_blank")),
        js.left_censored("conc", detected="words"),
        js.left_censored("in_cell"),
        js.left_censored("in_cell", "u_j"),
        js.left_censored("nd_paren"),
        js.left_censored("tnd", limit=1),
    ],
    ids=range(9),
)
def test_qualifiers(outcome):
    table = case_table("qualifiers.csv")
    clean = SITE.fit(table.assign(below=table["u_j"] == "U"), js.left_censored("conc", "below"))
    assert_same_fit(fit := SITE.fit(table, outcome), clean)
    assert fit.predict_loglik(table).sum() == pytest.approx(clean.loglik)


def test_a_limit_after_nd():
    fit = js.Cox("site", "breslow").fit(case_table("nd_prefix.csv"), js.left_censored("Result"))
    assert fit.params.item() == pytest.approx(-0.2855, abs=1e-4)


def test_qualified_cells_have_the_files_decimal_mark(tmp_path):
    (path := tmp_path / "rows.csv").write_text("a;b\n0,5 U;1\n1.234 J;2\n2.000,5;3\nND (0,25);4\nE0,7;5\n")
    assert js.read_table(path)["a"].tolist() == ["0.5 U", "1234 J", "2000.5", "ND (0.25)", "E0.7"]
    path.write_text("a;b\n5 U;1\n1.234 J;2\n")
    with pytest.raises(js.DataError, match="could be read two ways in row 3"):
        js.read_table(path)


@pytest.mark.parametrize(("value", "flag"), [("conc", "u_j"), ("in_cell", None)])
def test_an_unknown_code_is_refused_by_name_until_it_is_given_a_meaning(value, flag):
    table = case_table("qualifiers.csv")
    odd = table.assign(
        **{name: table[name].str.replace("U", "K").str.replace("J", "R") for name in ("u_j", "in_cell")}
    )
    with pytest.raises(js.DataError, match=r"unknown qualifier.* rows 0 .*codes=\{'K': 'below'\}"):
        SITE.fit(odd, js.left_censored(value, flag))
    with pytest.warns(UserWarning, match="Dropped"):
        fit = SITE.fit(odd, js.left_censored(value, flag, codes={"k": "below", "R": "missing"}))
    assert_same_fit(fit, SITE.fit(table[table["u_j"] != "J"], js.left_censored("in_cell")))
    assert_survives_saving(fit)


def test_fill_values_and_numbers_as_codes():
    table = case_table("qualifiers.csv")
    table = table.assign(
        number=np.where(table["u_j"] == "U", 2, 1), conc=table["conc"].mask(table.index == 8, -9999)
    )
    with pytest.raises(js.DataError, match="a number that codes= does not list"):
        SITE.fit(table, js.left_censored("conc", "number", codes={2: "below"}))
    with pytest.warns(UserWarning, match="Dropped 1 of"):
        fit = SITE.fit(
            table, js.left_censored("conc", "number", codes={2: "below", 1: "detected", -9999: "missing"})
        )
    assert_same_fit(fit, SITE.fit(table.drop(8), js.left_censored("in_cell")))


def test_units_are_converted_for_new_rows_too():
    table = case_table("mixed_units.csv")
    fit = js.Cox("1").fit(table, js.left_censored("conc", unit="unit"))
    assert "conc (mg/L)" in fit.summary()
    np.testing.assert_allclose(1000 * fit.baseline["time"][1:], [4, 5, 7, 9, 12, 15, 19, 22, 26, 30])
    np.testing.assert_allclose(fit.predict_loglik(table[6:]), fit.predict_loglik(table)[6:])
    for changed, limit, message in [
        (table.replace("ug/L", "ppb"), None, "cannot be converted"),
        (table.replace("ug/L", "ug/L as N"), None, "cannot be converted"),
        (table.assign(unit=table["unit"].mask(table.index == 11)), None, "no unit, among rows of several"),
        (table.replace("<2", "ND"), 0.001, "a limit must be a column"),
    ]:
        with pytest.raises(js.DataError, match=message):
            js.Cox("1").fit(changed, js.left_censored("conc", unit="unit", limit=limit))


def test_limits_in_another_unit_than_the_values_are_warned_of():
    table = pd.DataFrame({"value": ["ND", 3, 4, 6], "limit": 2, "Result Unit": "mg/L", "Limit Unit": "ug/L"})
    with pytest.warns(UserWarning, match="limits and values differ in their units"):
        js.Cox("1").fit(table, js.left_censored("value", limit="limit"))


@pytest.fixture(scope="module")
def trial():
    rows = COX.data()
    start = pd.Timestamp("2019-01-01") + pd.to_timedelta(np.arange(90) * 7, "D")
    rows = rows.assign(
        time=(100 * rows["time"]).round(), start=start, status=np.where(rows["exact"], "Dead", "Alive")
    )
    return rows.assign(end=start + pd.to_timedelta(rows["time"], "D"))


def written(trial, form):
    return trial.assign(**{name: trial[name].dt.strftime(form) for name in ("start", "end")})


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y %H:%M", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y", "%Y%m%d"]
)
def test_two_columns_of_dates_and_a_word(trial, form, tmp_path):
    written(trial, form).to_csv(path := tmp_path / "trial.csv", index=False)
    fit, clean = (
        COX.model.fit(js.read_table(path), js.right_censored("end", "status", since="start")),
        COX.fit(trial),
    )
    assert_same_fit(fit, clean)
    assert fit.baseline["time"].equals(clean.baseline["time"])
    assert_survives_saving(fit)


def test_a_date_that_could_be_read_two_ways_is_refused(trial):
    early = trial[(trial["start"].dt.day <= 12) & (trial["end"].dt.day <= 12)]
    outcome, given = (
        js.right_censored("end", "status", since="start", date_format=each) for each in (None, "%d/%m/%Y")
    )
    assert_same_fit(COX.model.fit(written(early, "%d/%m/%Y"), given), COX.fit(early))
    for rows, message in [
        (written(early, "%d/%m/%Y"), "could be read two ways"),
        (written(trial, "%d/%m/%y"), "no date of the column's form"),
        (written(trial, "%d/%m/%Y").assign(end=trial["end"].dt.strftime("%m/%d/%Y")), "others the month"),
        (trial.assign(end=trial["time"]), "no date"),
        (trial.assign(end=trial["start"], start=trial["end"]), "a date before that of 'start'"),
    ]:
        with pytest.raises(js.DataError, match=message):
            COX.model.fit(rows, outcome)


def test_dates_as_entries_and_as_bounds(trial):
    rows = trial.assign(entry=(trial["time"] // 4), upper=(trial["time"] + 30).where(trial["exact"]))
    dated = rows.assign(
        **{name: rows["start"] + pd.to_timedelta(rows[name], "D") for name in ("time", "entry", "upper")}
    )
    for make, names in (js.right_censored, ("time", "exact")), (js.interval_censored, ("time", "upper")):
        one, other = (
            make(*names, "entry", since=each).read(own) for each, own in (("start", dated), (None, rows))
        )
        np.testing.assert_equal(tuple(one), tuple(other))


def test_a_status_in_other_words(trial):
    rows = trial.assign(
        status=np.select([~trial["exact"], trial["copies"] > 1], ["Alive", "Relapse"], "Dead")
    )
    with pytest.raises(js.DataError, match=r"unknown status.*codes=\{'Relapse': 'event'\}"):
        COX.model.fit(rows, js.right_censored("time", "status"))
    for outcome in (
        js.right_censored("time", censored="status", codes={"Relapse": "event"}),
        js.right_censored("time", "number", codes={1: "censored", 2: "event"}),
    ):
        assert_same_fit(COX.model.fit(rows.assign(number=1 + rows["exact"]), outcome), COX.fit(trial))
    causes = js.competing_risks(
        "time", "status", "status", codes={"Relapse": "event", "Dead": "competing"}
    ).read(rows)
    np.testing.assert_equal(
        [causes.exact, causes.competing], [rows["status"] == "Relapse", rows["status"] == "Dead"]
    )


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_the_files_of_other_programs(trial, kind, tmp_path):
    coded = trial[["x", "z", "start", "end"]].assign(
        arm=1.0 + (trial["site"] == "north"), dead=1.0 * trial["exact"]
    )
    labels = {"arm": {1: "south", 2: "north"}, "dead": {0: "Alive", 1: "Dead"}}
    options = {
        "dta": {"variable_value_labels": labels, "missing_user_values": {"x": ["a"]}},
        "sav": {"variable_value_labels": labels, "missing_ranges": {"x": [99]}},
        "xport": {"file_format_version": 5},
    }[kind]
    coded["x"] = (
        coded["x"].astype(object).mask(coded.index == 5, {"dta": "a", "sav": 99.0, "xport": np.nan}[kind])
    )
    getattr(pyreadstat, f"write_{kind}")(coded.infer_objects(), str(path := tmp_path / "trial"), **options)
    table = js.read_table(path)
    with pytest.warns(UserWarning, match="Dropped 1 of 90"):
        fit = js.Cox("x + C(arm)", "breslow").fit(table, js.right_censored("end", "dead", since="start"))
    assert_same_fit(fit, js.Cox("x + I(1 * (site == 'north'))", "breslow").fit(trial.drop(5), RIGHT))
    assert kind == "xport" or fit.params.index[1][1] == "C(arm)[T.north]"
    assert js.read_table(path, labels=False)["arm"].tolist() == coded["arm"].tolist()
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(js.DataError, match=r"It is a damaged (Stata|SPSS|SAS)"):
        js.read_table(path)


@pytest.mark.parametrize("kind", ["por", "sas7bdat"])
def test_files_that_readstat_converted(kind, tmp_path, monkeypatch):
    """It writes no SAS catalogue, so the reading of that is mocked."""
    path = shutil.copy(Path(__file__).parents[1] / "cases" / f"wells.{kind}", tmp_path)
    expected = pd.DataFrame({"CONC": [0.5, 1.25, np.nan, 3], "SITE": [2.0, 1, 1, 2]})
    pd.testing.assert_frame_equal(js.read_table(path, labels=False)[["CONC", "SITE"]], expected)
    (tmp_path / "formats.sas7bcat").touch()
    catalogue = SimpleNamespace(value_labels={"labels0.": {1.0: "south", 2.0: "north"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda _: (None, catalogue))
    table = js.read_table(path)
    assert table["SITE"].tolist() == ["north", "south", "south", "north"]
    assert table["FLAG"].fillna("").tolist() == ["U", "", "", "J"]


def test_a_label_on_one_number_among_many_is_warned_of(tmp_path):
    ages = pd.DataFrame({"age": [31.0, 45, 99]})
    pyreadstat.write_sav(ages, str(tmp_path / "a.sav"), variable_value_labels={"age": {99: "refused"}})
    with pytest.warns(UserWarning, match=r"do not count as missing: 99.0 \('refused'\)"):
        assert js.read_table(tmp_path / "a.sav").equals(ages)
