"""Laboratories' and portals' files that could be misread in silence."""

import io
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import jaxsurv as js
from jaxsurv.data.frames import as_frame

from ..samples import CASES, assert_same_fit, assert_survives_saving, case_table

COX, CELLS = js.Cox("site"), js.left_censored("conc")


@pytest.mark.parametrize("flag", ["detect_flag", "D_conc", "flag"])
def test_a_flag_of_detection(flag):
    frame = case_table("detect_flag.csv").assign(flag=lambda f: f.D_conc)
    with pytest.warns(UserWarning, match=f"'{flag}' looks reversed.*detected="):
        js.Cox("site", "breslow").fit(frame, js.left_censored("conc", flag))
    fit = COX.fit(frame, js.left_censored("conc", detected=flag))
    assert_same_fit(fit, COX.fit(case_table("clean.csv"), CELLS))
    assert_survives_saving(fit)
    with pytest.warns(UserWarning, match="looks reversed.*censored="):
        js.Cox("site", "breslow").fit(
            frame.eval("flag = 1 - D_conc"), js.left_censored("conc", detected="flag")
        )


def test_a_flags_name_tells_where_its_values_do_not():
    frame = js.simulate.zero_inflated(100).rename(columns={"censored": "IsDetected"})
    with pytest.warns(UserWarning, match="by its name it may be reversed.*detected="):
        js.Cox("x").fit(frame, js.left_censored("value", "IsDetected"))
    for name in "not_detected", "below_detection", "NonDetect":
        js.Cox("x").fit(frame.rename(columns={"IsDetected": name}), js.left_censored("value", name))


def test_a_method_without_intervals_warns_that_an_unquantified_value_was_seen():
    frame = case_table("unquantified.csv")
    with pytest.warns(js.ConvergenceWarning, match="In 6 rows .*<LOQ.* no true zero"):
        fit = js.ZeroInflatedCox("1", method="mal").fit(frame, js.left_censored("conc", limit="limit"))
    assert "no true zero" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    "limits", [{"limit": 0.1, "quantification_limit": 1}, {"limit": "lod", "quantification_limit": "loq"}]
)
def test_each_kind_of_non_detect_gets_its_own_limit(limits):
    frame = case_table("unquantified.csv").assign(lod=0.1, loq=1.0)
    response = js.left_censored("conc", **limits).read(frame)
    np.testing.assert_array_equal(response.time[~response.exact], [0.1] * 4 + [1] * 6)
    flagged = frame.assign(
        flag=frame["conc"].where(~response.exact), conc=frame["conc"].where(response.exact)
    )
    fits = (
        js.Cox("1").fit(*each)
        for each in [
            (frame, js.left_censored("conc", **limits)),
            (flagged, js.left_censored("conc", "flag", **limits)),
        ]
    )
    assert next(fits).baseline.equals(next(fits).baseline)


@pytest.mark.parametrize("model", [js.Cox("1"), js.ZeroInflatedCox("1"), js.ZeroInflatedReversedCox("1")])
def test_a_quantile_below_the_limit_is_said_to_be(model):
    frame = case_table("mostly_not_detected.csv")
    fit = model.fit(frame, CELLS)
    with pytest.warns(UserWarning, match="quantile at 0.5 is below 1, "):
        fit.predict_quantile(frame, [0.5, 0.9])
    assert fit.predict_quantile(frame, 0.9).iloc[0, 0] > 1


def test_one_estimated_value_below_the_limit_does_not_place_a_quantile():
    frame = pd.DataFrame({"conc": ["<1"] * 14 + ["0.3", "1.2", "1.5", "2", "3", "5"]})
    with pytest.warns(UserWarning, match="is below 1, "):
        js.Cox("1").fit(frame, CELLS).predict_quantile(frame)
    frame["conc"] = ["<50", *map(str, range(1, 20))]
    assert js.Cox("1").fit(frame, CELLS).predict_quantile(frame).iloc[0, 0] < 50


def test_detected_values_that_all_equal_their_own_limits():
    random = np.random.default_rng(0)
    value, limit = random.exponential(size=60), random.uniform(0.3, 0.8, 60)
    frame = pd.DataFrame({"conc": np.maximum(value, limit), "flag": value >= limit, "lod": limit})
    with pytest.warns(UserWarning, match="looks reversed.*'lod'.*detected="):
        js.Cox("1").fit(frame, js.left_censored("conc", "flag"))
    js.Cox("1").fit(
        frame.rename(columns={"flag": "not_censored"}), js.left_censored("conc", detected="not_censored")
    )


@pytest.mark.parametrize(
    "units",
    [
        ("µg L-1", "mg L-1"),
        ("µM", "nM"),
        ("CFU/100 mL", "CFU/mL"),
        ("copies/mL", "log10 copies/mL"),
        ("mg/L", "mg/kg"),
        ("mg/L as N", "mg/L as NO3"),
    ],
)
def test_other_ways_to_write_units(units):
    with pytest.warns(UserWarning, match="several units"):
        COX.fit(case_table("clean.csv").assign(Units=units * 10), CELLS)


def test_columns_that_only_sound_like_those_stay_quiet():
    frame = case_table("clean.csv").assign(
        units=[[1, 2]] * 20, depth_unit=["mm", "cm"] * 10, code=[0, 1] * 10
    )
    js.Cox("C(code)").fit(frame.assign(analyte=["zinc", "lead"] * 10, unit=["ng/mL", "µg L-1"] * 10), CELLS)
    frame = case_table("names.csv").assign(substance=["alcohol", "opioid"] * 20)
    js.Cox("age").fit(
        frame.eval("death_censored_failure = e"), js.right_censored("t", "death_censored_failure")
    )


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("# sample,time\n#1,3\n#2,4\n#3,5\n4,6\n5,7\n", 5),
        ("visit,dose\n7d,30s\n14d,45s\n28d,60s\n", 3),
        ('#,"time\n(days)",event\n1,3,1\n2,4,0\n', 2),
    ],
)
def test_rows_that_only_look_like_comments_or_formats_are_kept(text, rows, tmp_path):
    (tmp_path / "file").write_text(text)
    assert len(js.read_table(tmp_path / "file")) == rows


def test_a_quantile_among_known_zeros_is_zero():
    frame = pd.DataFrame({"conc": [0.0] * 7 + [1.0, 2.0, 3.0]})
    assert js.ZeroInflatedCox("1").fit(frame, CELLS).predict_quantile(frame).iloc[0, 0] == 0


def test_several_units_or_analytes_are_named():
    frame, model = case_table("mixed_units.csv"), js.Cox("1")
    with pytest.warns(UserWarning, match="'unit' gives several units: 'mg/L', 'ug/L'"):
        model.fit(frame, CELLS)
    model.fit(frame, CELLS, strata="unit")
    model.fit(frame.assign(unit=frame["unit"].replace({"mg/L": "ppb", "ug/L": "µg/l"})), CELLS)
    metals = frame.assign(analyte=frame["unit"].replace({"mg/L": "zinc", "ug/L": "lead"}), unit="mg/L")
    with pytest.warns(UserWarning, match="'analyte' names several .*'zinc', 'lead'"):
        model.fit(metals, CELLS)
    model.fit(metals, CELLS, strata="analyte")


def test_several_endpoints_or_units_of_time_are_named_and_a_hospitals_units_are_not():
    frame, outcome = case_table("censor_flag.csv"), js.right_censored("AVAL", censored="CNSR")
    for name, kinds in {"PARAMCD": ["OS", "PFS"], "AVALU": ["DAYS", "Months"]}.items():
        with pytest.warns(UserWarning, match=f"'{name}' .* several"):
            js.Cox("TRT01P").fit(frame.assign(**{name: kinds * 25}), outcome)
    js.Cox("TRT01P").fit(frame.assign(unit=["ICU", "ward"] * 25, dose_unit=["mg/kg", "mg/m2"] * 25), outcome)


def test_substitutes_in_flagged_cells():
    frame, model = case_table("fill_values.csv"), js.Cox("1")
    with pytest.warns(UserWarning, match="look like substitutes.*limit='lod' and substituted=True"):
        model.fit(frame, js.left_censored("conc", "below"))
    with pytest.raises(js.DataError, match="substituted=True"):
        model.fit(frame, js.left_censored("conc", "below", limit="lod"))
    fit = model.fit(frame, js.left_censored("conc", "below", limit="lod", substituted=True))
    restored = frame.assign(conc=frame["conc"].mask(frame["below"] == 1, frame["lod"]))
    assert fit.baseline.equals(model.fit(restored, js.left_censored("conc", "below")).baseline)


def test_an_empty_column_of_remarks_flags_nothing():
    frame = case_table("empty_remarks.csv")
    assert_same_fit(COX.fit(frame, js.left_censored("conc", "remark")), COX.fit(frame, CELLS))
    frame = case_table("clean.csv").assign(remark="")
    assert_same_fit(COX.fit(frame, js.left_censored("conc", "remark")), COX.fit(frame, CELLS))


def test_cycles_that_were_never_reached_are_refused_with_the_outcome_to_use():
    with pytest.raises(js.DataError, match=r"is right-censored.*right_censored"):
        COX.fit(case_table("above_range.csv"), js.left_censored("ct"))


def test_a_flagged_row_without_a_value_is_never_dropped():
    frame = case_table("blank_nondetects.csv")
    with pytest.raises(js.DataError, match="limit="):
        COX.fit(frame, js.left_censored("copies", "below_lod"))
    for outcome in ({"censored": "below_lod"}, {"detected": "seen"}):
        fit = COX.fit(frame.eval("seen = 1 - below_lod"), js.left_censored("copies", limit="lod", **outcome))
        assert fit.params.iloc[0] == pytest.approx(-0.2855, abs=5e-5)


@pytest.mark.parametrize("mark", [".", "[Not Available]"])
def test_a_mark_for_a_missing_value_is_no_level(mark, tmp_path):
    (path := tmp_path / "arms.csv").write_text(
        (CASES / "dot_missing.csv").read_text().replace(",.\n", f",{mark}\n")
    )
    outcome = js.right_censored("time", "event")
    with pytest.warns(UserWarning, match="Dropped .* in 'arm'"):
        assert js.Cox("arm").fit(js.read_table(path), outcome).params.iloc[0] == pytest.approx(
            0.3931, abs=5e-5
        )
    with pytest.warns(UserWarning, match="marks for a missing value") as caught:
        js.Cox("arm").fit(pd.read_csv(path), outcome)
    assert repr(mark) in str(caught[0].message)


def test_number_formats_are_read_as_excel_shows_them():
    assert case_table("number_formats.xlsx").iloc[:, -1].tolist() == ["1.5", "<0.5", "<0.5", "2", "<0.2"]


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (1.5, "0.0*<", "1.5"),
        (0.5, '"<"@', "<0.5"),
        (0, '0.0;-0.0;"<0.05"', "<0.05"),
        (3, '"<;"0', "<3"),
        (-2, '"<"0', "<-2"),
    ],
)
def test_more_number_formats(value, number_format, shown, tmp_path):
    book = openpyxl.Workbook()
    for row in ["conc"], [value], ["<9"]:
        book.active.append(row)
    book.active["A2"].number_format = number_format
    book.save(tmp_path / "book.xlsx")
    assert js.read_table(tmp_path / "book.xlsx")["conc"][0] == shown


def test_long_ids_beside_a_gap_stay_apart(tmp_path):
    ids = [2**60 + 1, 2**60 + 2, None]
    pyarrow.parquet.write_table(pa.table({"id": ids}), tmp_path / "ids.parquet")
    for frame in js.read_table(tmp_path / "ids.parquet"), as_frame(pl.DataFrame({"id": ids})):
        assert frame["id"].dropna().tolist() == ids[:2]


def test_the_files_of_other_packages_are_named(tmp_path):
    contents = {
        "SPSS": b"$FL2@(#) IBM SPSS",
        "SAS": b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!",
    }.items()
    contents = [*contents, ("SAS", bytes(12) + struct.pack(">I", 0xC2EA8160) + bytes(300))]
    for version in 114, 118:
        pd.DataFrame({"x": [1.0]}).to_stata(buffer := io.BytesIO(), version=version)
        contents.append(("Stata", buffer.getvalue()))
    for name, content in contents:
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(js.DataError, match=f"It is an? {name} "):
            js.read_table(tmp_path / "file")


@pytest.mark.parametrize("title", ["", "Clinical data\n\n"])
def test_comments_as_wide_as_the_table_are_no_header(title, tmp_path):
    (tmp_path / "file").write_text(title + (CASES / "commented_header.txt").read_text())
    frame = js.read_table(tmp_path / "file")
    assert (list(frame), len(frame)) == (["PATIENT_ID", "ARM", "OS_STATUS", "OS_MONTHS"], 30)


@pytest.mark.parametrize("comments", [0, 1, 2, 3, 150])
def test_an_rdb_file_with_any_number_of_comments(comments, tmp_path):
    table = (CASES / "station.rdb").read_text().split("#\n")[-1]
    (path := tmp_path / "station.rdb").write_text('# a 3" pipe, 2; 1, "of\n' * comments + table)
    for frame in js.read_table(path), js.read_table(path, header_row=comments + 1):
        assert list(frame) == ["agency", "station", "day", "r00001", "p00001"]
        assert frame["p00001"].tolist() == [0.02, 0.05, 0.11, 0.02, 0.07, 0.31]
    assert js.read_table(path, numbered=True).index[0] == comments + 3


@pytest.mark.parametrize(
    "text", ["#,conc\n1,2.5\n2,3.5\n", "# made up\n#,conc\n1,2.5\n2,3.5\n", "#,conc\n#1,2.5\n#2,3.5\n"]
)
def test_a_header_may_start_with_that_sign(text, tmp_path):
    (tmp_path / "file").write_text(text)
    assert js.read_table(tmp_path / "file")["conc"].tolist() == [2.5, 3.5]


def test_a_damaged_or_strict_workbook(tmp_path):
    content, path, refused = (CASES / "number_formats.xlsx").read_bytes(), tmp_path / "book.xlsx", 0
    for place in range(40, len(content), 97):
        path.write_bytes(content[:place] + b"\xff\x00\xff" + content[place + 3 :])
        try:
            assert len(js.read_table(path)) == 5
        except js.DataError:
            refused += 1
    assert refused > 10
    with zipfile.ZipFile(io.BytesIO(content)) as book, zipfile.ZipFile(path, "w") as strict:
        for name in book.namelist():
            old, new = (
                b"schemas.openxmlformats.org/officeDocument/2006",
                b"purl.oclc.org/ooxml/officeDocument",
            )
            strict.writestr(name, book.read(name).replace(old, new))
    with pytest.raises(js.DataError, match="Strict"):
        js.read_table(path)
