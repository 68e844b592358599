"""A fit for each group, the conditions that choose rows, and the report."""

import base64
import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

import jaxsurv as js
from jaxsurv.cli import app
from jaxsurv.groups.fits import rows_where
from jaxsurv.groups.wording import figure

from ..reports.designs import designs
from ..samples import COX, RIGHT
from . import export

MODEL, OUTCOME = js.Cox("site"), js.left_censored("result", "qualifier", unit="unit")
FOUR = "analyte in (Aluminium, Boron, Mercury, Nickel)"
quietly = pytest.mark.filterwarnings("ignore:Of .* groups")


class Page(HTMLParser):
    """Its tags, their addresses, the rows of its tables and its text."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.rows, self.text, self._cell = set(), [], [], "", False
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self.rows += [[]] * (tag == "tr")
        if tag in ("td", "th"):
            self._cell = True
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._cell:
            self.rows[-1][-1] += data


@pytest.fixture(scope="module")
def table():
    return js.read_table(export.FILE)


@pytest.fixture(scope="module")
def groups(table):
    with pytest.warns(js.ConvergenceWarning, match="Of 4 groups, 1 could not be fitted: 'analyte = Mercury'"):
        return js.fit_groups(MODEL, table, OUTCOME, "analyte", where=FOUR)


def test_each_group_of_the_export_has_the_fit_of_its_clean_rows(groups):
    assert list(groups) == ["Aluminium", "Boron", "Nickel"]
    for name, fit in groups.items():
        clean = MODEL.fit(export.clean().query("analyte == @name"), js.left_censored("result", "censored"))
        np.testing.assert_allclose([*fit.params, *fit.se], [*clean.params, *clean.se], rtol=1e-9)
        np.testing.assert_allclose(fit.baseline["time"], clean.baseline["time"])
        assert groups.to_frame().loc[(name, "hazard"), "estimate"].item() == fit.params.item()
    assert groups.status["status"].tolist() == ["converged", "converged", "not fitted", "converged"]
    assert "Mercury" not in groups
    with pytest.raises(KeyError, match="Nothing was detected"):
        groups["Mercury"]


@quietly
def test_units_are_never_pooled_in_a_group(table):
    status = js.fit_groups(
        MODEL, table, js.left_censored("result", "qualifier"), "analyte", where=FOUR
    ).status
    assert status["reason"].str.contains("several units.*unit='unit'").tolist() == [True, False, False, True]
    odd = table.assign(unit=table["unit"].mask(table.index == 3, "mg/kg"))
    status = js.fit_groups(MODEL, odd, OUTCOME, "analyte", where=FOUR).status
    assert "cannot be converted to 'ug/L' in row 3 ('mg/kg')" in status["reason"]["Aluminium"]


@quietly
def test_several_columns_and_the_warnings_of_each_group():
    frame = COX.data().assign(x=lambda rows: rows["x"].mask(rows.index == 0), arm=lambda rows: rows["z"])
    with pytest.warns(UserWarning, match="No group has 1 of 90 rows"):
        groups = js.fit_groups(
            js.Cox("x"), frame.assign(arm=frame["arm"].mask(frame.index == 1)), RIGHT, ["site", "arm"]
        )
    assert list(groups) == [("north", 0), ("north", 1), ("south", 0), ("south", 1)]
    dropping = groups.status["warnings"].map(lambda own: any("Dropped 1 of" in each for each in own))
    assert dropping[dropping].index.tolist() == [(frame["site"][0], frame["z"][0])]


@quietly
def test_a_rejected_value_is_no_detection_in_a_group_without_others(table):
    rows = table.assign(qualifier=table["qualifier"].mask(table.index == 1050, "R"))
    outcome = js.left_censored("result", "qualifier", unit="unit", codes={"R": "missing"})
    mercury = js.fit_groups(MODEL, rows, outcome, "analyte", where=FOUR).status.loc["Mercury"]
    assert mercury["reason"].startswith("Nothing was detected")
    assert mercury["warnings"][0].startswith("Dropped 1 of 80")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "kind"}, "'kind' is not in the data"),
        ({"by": "site", "strata": "depth"}, "'depth' is not in the data"),
        ({"by": "site", "weights": np.ones(90)}, "must be the name of a column"),
        ({"by": "site", "solver": "simplex"}, "is not available"),
        ({"where": "x > 99"}, "No row meets"),
    ],
)
def test_a_fault_of_the_call_is_raised(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        js.fit_groups(COX.model, COX.data(), RIGHT, **options)


ROWS = pd.DataFrame(
    {
        "site": ["MW-1", "MW 2", "and", None],
        "depth (m)": [1.5, 10, np.nan, -2],
        "day": pd.to_datetime(["2020-01-31 10:00", "2020-02-01 00:00", None, "2019-05-05 00:00"]),
        "written": ["31/01/2020", "01/02/2020", "", "05/05/2019"],
        "id": [2**60, 2**60 + 1, 3, 4],
        "Wet well": [True, False, True, False],
    }
)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("site=MW-1", [0]),
        ("SITE != 'MW-1'", [1, 2]),
        ("not site == MW 2", [0, 2]),
        ("site in (MW-1, 'and')", [0, 2]),
        ("site not in [MW-1]", [1, 2]),
        ("site is missing or `depth (m)` >= 1e1", [1, 3]),
        ("'depth (m)' < 2 & wet well = yes | id = 3", [0, 2]),
        ("'depth (m)' > -3 and (id = 4 or id = 3)", [3]),
        ("day <= 2020-01-31", [0, 3]),
        ("day > '2020-01-31 09:00' and written < 2020-02-01", [0]),
        (f"id = {2**60 + 1}", [1]),
    ],
)
def test_conditions(condition, rows):
    assert rows_where(ROWS, condition).index.tolist() == rows


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("__import__('pathlib').Path('ran').touch()", "lacks a comparison"),
        ("id + 1 > 2", "'id \\+ 1' is not in the data"),
        ("1 < id < 5", "cannot follow"),
        ("site = 'MW", "stray '"),
        ("", "lacks the name of a column"),
        ("(" * 500, "nested too deeply"),
        ("site > 3", "has no order"),
        ("id = 1,5", "cannot follow"),
        ("id = three", "no number"),
        ("id > 2020-01-01", "but holds numbers"),
        ("day > 01/02/2020", "as in 2024-01-31"),
    ],
    ids=lambda text: text[:20],
)
def test_a_condition_is_never_run_or_guessed_at(condition, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        rows_where(ROWS, condition)
    assert not list(tmp_path.iterdir())


def test_a_value_that_no_row_has_is_warned_of():
    with pytest.warns(UserWarning, match="No row of column 'site' is 'mw-1'. It has 'MW-1'"):
        assert len(rows_where(ROWS, "site != mw-1")) == 3


def test_figures_have_three_digits():
    values = 0, 0.00012345, 9.996, 1234.5, -72.14, 1e-9, np.inf
    assert list(map(figure, values)) == ["0", "0.000123", "10.0", "1,230", "-72.1", "1.00e-09", "infinite"]


@pytest.mark.filterwarnings("ignore:The data cannot fix the mean")
def test_the_report_shows_what_the_fits_give(groups, tmp_path):
    groups.report(tmp_path / "page.html", 0.9)
    page, fit = Page(tmp_path / "page.html"), groups["Aluminium"]
    new = pd.DataFrame({"site": ["downstream", "upstream"]})
    mean, median = fit.predict_mean_interval(new, level=0.9), fit.predict_quantile_interval(new, 0.5, 0.9)
    for name, values in {"Mean": mean.to_numpy(), "Median": np.hstack(median)}.items():
        assert [name, *("{} ({} to {})".format(*map(figure, each)) for each in values)] in page.rows
    assert ["Mercury", "not fitted", "80", "0 detected, 80 below a limit", "result (ug/L)", ""] in page.rows
    limits = export.clean().query("analyte == 'Mercury'")["result"].value_counts().sort_index()
    assert ", ".join(f"{count} below {limit:g}" for limit, count in limits.items()) in page.text
    assert (
        f"so smaller values: the hazard ratio is {np.exp(fit.params.item()):.2f} (90% interval" in page.text
    )
    assert re.search(rf"fit_groups\(Cox.*by='analyte'.*jaxsurv {js.__version__}\s*$", page.text, re.DOTALL)
    assert [each[:5] for each in page.addresses if each[0] != "#"] == ["data:"] * 3


@quietly
def test_a_negative_slope_gets_the_opposite_words_and_a_users_text_stays_text(table, tmp_path):
    odd = "<script>alert(1)</script> {{ 7*7 }} $x$"
    rows = table.query("analyte == 'Aluminium'").rename(columns={"analyte": odd})
    rows = rows.assign(site=rows["site"].replace("upstream", odd), **{odd: odd})
    js.fit_groups(MODEL, rows, OUTCOME, odd).report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert f"site: downstream vs {odd}. It goes with a lower hazard, so larger values" in page.text
    assert f"{odd} = {odd}" in page.text
    assert "script" not in page.tags
    assert b"<script" not in base64.b64decode(page.addresses[-2].partition(",")[2])


@pytest.mark.slow
@quietly
@designs()
def test_every_model_has_a_report(design, tmp_path):
    js.fit_groups(design.model, design.frame, design.outcome, **design.options).report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert "The report has no" not in page.text
    assert {"Median", "90th percentile"} <= {row[0] for row in page.rows}
    assert "img" in page.tags


def test_one_command_takes_the_export_to_a_report(groups, tmp_path):
    line = [
        "fit",
        "cox",
        str(export.FILE),
        "--value",
        "result",
        "--censored",
        "qualifier",
        "--formula",
        "site",
    ]
    line += ["--by", "analyte", "--where", FOUR, "--unit", "unit", "--report", str(tmp_path / "a.html")]
    done = CliRunner().invoke(app, [*line, "--json", "--no-cache"])
    assert done.exit_code == 0
    found = {each["group"]["analyte"]: each for each in json.loads(done.stdout)["groups"]}
    assert found["Nickel"]["coefficients"][0]["estimate"] == pytest.approx(groups["Nickel"].params.item())
    assert found["Mercury"]["reason"].startswith("Nothing was detected")
    assert f"--where '{FOUR}' --unit unit --report" in Page(tmp_path / "a.html").text
    text = CliRunner().invoke(app, [*line[:-4], "--no-cache"]).stdout
    assert "== analyte = Boron ==" in text
    assert re.search("Nickel +80 rows  not fitted: .* pass --unit unit", text)
    for more, message in (["--save", "fit"], "are for one fit"), (["--report", "a.csv"], "must end in .html"):
        assert message in CliRunner().invoke(app, [*line, *more]).stderr


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_the_report_says_what_a_labelled_file_calls_the_columns_in_use(kind, tmp_path):
    table = COX.data(rows=90)[["time", "exact", "x", "z"]].astype(float).rename(columns={"x": "X"})
    labels = {"time": "Years <b>alive</b>", "X": "Dose in mg", "z": "Not in the model"}
    getattr(pyreadstat, f"write_{kind}")(table, str(path := tmp_path / "trial"), column_labels=labels)
    read = js.read_table(path)
    assert read.attrs["labels"] == labels
    js.fit_groups(js.Cox("x"), read, RIGHT, where="time > 0").report(tmp_path / "page.html")
    text = " ".join(Page(tmp_path / "page.html").text.split()).replace(" :", ":")
    assert "time: Years <b>alive</b>; x: Dose in mg" in text
    assert labels["z"] not in text
