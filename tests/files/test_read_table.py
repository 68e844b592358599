"""A table as people save it gives a fit the same numbers as a clean one, or is refused by its cell."""

import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv.data.design import learn_encoding
from jaxsurv.data.formulas import columns_read, parse
from jaxsurv.data.frames import as_frame
from jaxsurv.data.sample import read_sample

from ..samples import ZERO_INFLATED, assert_same_fit

CLEAN = "conc,depth,site\n<0.5,12.5,Forêt\n1.25,103,Côte\n<0.05,7.125,Côte\n3,44,Forêt\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
CELLS = [["conc", "depth", "site"], ["<0.5", 12.5, "Forêt"], [1.25, 103, "Côte"]]
CELLS += [["<0.05", 7.125, "Côte"], [3, 44, "Forêt"]]
VALUES, CENSORED = [0.5, 1.25, 0.05, 3], [True, False, True, False]
CONC = js.left_censored("conc")
FLAGGED = js.left_censored("conc", censored="flag")
LIMITED = js.left_censored("conc", limit="lod")
FLAGGED_AND_LIMITED = js.left_censored("conc", censored="flag", limit="lod")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return js.read_table(path, **options)

    return read


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def lines(**columns):
    return "\n".join(";".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)])


def given_to_fit(table, outcome=CONC, formula="1", strata=None):
    """The response and the design, by the steps of `fit`, which saves compiling one."""
    parsed = parse(formula)
    sample = read_sample(table, [outcome], list(columns_read(parsed, [])), None, strata, "drop")
    encoding, design = learn_encoding(parsed, sample.frame, keep_intercept=False)
    return sample.response, dict(zip(encoding.terms, design.tolist(), strict=True))


def design_of(cells, formula="x"):
    return given_to_fit(pd.DataFrame({"conc": 1.0, "x": cells}), formula=formula)[1]


def assert_clean_response(table, outcome=CONC):
    response = given_to_fit(table, outcome)[0]
    assert (response.time.tolist(), (~response.exact).tolist()) == (VALUES, CENSORED)


def assert_clean(table):
    assert_clean_response(table)
    design = given_to_fit(table, formula="depth + site")[1]
    assert design == {"depth": [12.5, 103, 7.125, 44], "site[T.Forêt]": [1, 0, 0, 1]}


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "decomposed accents": CLEAN.replace("ê", "e\u0302", 1),
    "two encodings": CLEAN[:50].encode() + CLEAN[50:].encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "unicode text from Excel": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": "".join(f'"{line}"\n' for line in EUROPEAN.replace(";", '","').splitlines()),
    "separator hint": "sep=;\n" + EUROPEAN,
    "title": "Well survey\n" + CLEAN,
    "padded titles": "Well survey;;\nYear:;2020;\n;;\n" + EUROPEAN,
    "title as wide as the table": "Wells, springs, and rivers\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " ,\u00a0").replace("\n", "  \n "),
    "spaces after quotes": CLEAN.replace(",Côte", ', "Côte" '),
    "letter case": CLEAN.replace("conc,depth", "CONC,Depth"),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_files_as_saved(read, form):
    assert_clean(read(SAVED[form]))


def test_a_workbook_with_a_title_gaps_and_numbers_typed_as_text(read):
    rows = [["Well survey"], [], [" Conc", "DEPTH ", "site"], ["< 0,5", "12,5", "Forêt "], [], *CELLS[2:]]
    assert_clean(read(workbook(rows)))


def test_a_workbook_whose_formats_show_the_censoring(read):
    book = workbook([["conc", "lod"], [0.5], [1.25], [0, 0.05], [3]])
    for row, shown in enumerate(['"<"0.0', '0.00;-0.00;"ND"', '0.00;-0.00;"ND"', "[Red]0"], 2):
        book.active.cell(row, 1).number_format = shown
    assert_clean_response(read(book), LIMITED)
    book.active["A2"].number_format = '[<1]"<1";0.0'
    with pytest.raises(js.DataError, match=r"row 0 \('0.5 in the format"):
        given_to_fit(read(book), LIMITED)


def test_the_sheet_is_the_one_with_numbers_or_the_one_named(read):
    book = workbook(CELLS)
    other = book.create_sheet("Notes", 0)
    other.append(["Sampled in spring"])
    assert_clean(read(book))
    other.append([1])
    with pytest.raises(js.DataError, match=r"several sheets .* 'Notes', 'Sheet'. Pass sheet="):
        read(book)
    assert_clean(read(book, sheet="sheet"))


def test_parquet_keeps_its_types_and_its_text_is_read(read):
    frame = pd.DataFrame({"Conc ": ["< 0,5", "1,25", "<5E-2", "3"], "depth": [12.5, 103, 7.125, 44]})
    table = read(frame.assign(site=pd.Categorical(["Forêt", "Côte", "Côte", "Forêt"])).to_parquet())
    assert_clean(table)
    assert table["site"].dtype == "category"


def test_columns_get_their_types(read):
    table = read("n,x,ok,day,code,said\n1,0.1,TRUE,2024-01-31,01,Y\n2,NA,false,2024-02-01,1,yes\n")
    expected = {"n": [1, 2], "x": [0.1, np.nan], "ok": [True, False], "code": ["01", "1"], "said": "yes"}
    assert table.pop("day").dt.day.tolist() == [31, 1]
    assert_frame_equal(table, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        (",conc,site\nA,ND,x\nB,2,y\nC,1,z", ["column 1", "conc", "site"], 3),
        ("Survey\nconc,ND\n2,0\n1,1", ["conc", "ND"], 2),
        ("well,conc\nW1,lost\nW2,2", ["well", "conc"], 2),
        ("conc,depth\nmg/L,m\n1,2", ["conc", "depth"], 2),
        ("site,2019,2020\nA,1,2", ["site", "2019", "2020"], 1),
        ("conc,causes\n1,2;3;4\n2,1;2;5\n3,1;4;5", ["conc", "causes"], 3),
        ("conc\n<0,5\n1,25", ["conc"], 2),
        ("kind,conc\nTotal,1\nDissolved,2\nTotal,3", ["kind", "conc"], 3),
    ],
)
def test_no_row_of_data_is_taken_for_a_header_or_a_footer(read, content, names, rows):
    table = read(content)
    assert (list(table), len(table)) == (names, rows)


def test_totals_and_notes(read):
    content = CLEAN + "Total,166.625,\n\nSource: the survey\n"
    with pytest.warns(UserWarning, match=r"left out: 6 \('Total'\), 8 \('Source"):
        assert_clean(read(content))
    assert_clean(read(content, footer_rows=2))
    with pytest.warns(UserWarning, match=r"look like totals, and are kept: 4 \('A total'\)"):
        assert len(read("site,well,conc\nA,1,1\nA,2,2\nA total,,3\nB,3,1\n")) == 4


def test_short_rows_warn(read):
    with pytest.warns(UserWarning, match="fewer cells than the header: 6"):
        read(CLEAN + "2,Côte\n")


def test_options_overrule_what_is_found(read):
    content = "rok:dávka\n2020:1\nrok:řeka\n2021:1.10\n".encode("cp1250")
    table = read(content, encoding="cp1250", separator=":", header_row=3, text="řeka")
    assert table.to_dict("list") == {"rok": [2021], "řeka": ["1.10"]}


@pytest.mark.parametrize(
    ("content", "options", "numbers"),
    [
        ("x;y\n1,234;1\n2,5;1", {}, [1.234, 2.5]),
        ("x;y\n1,234;0,5\n2;1", {}, [1.234, 2]),
        ("x;y\n1.234;1\n2.000,5;1", {}, [1234, 2000.5]),
        ("x;y\n1 234,5;1\n\u22122;1", {}, [1234.5, -2]),
        ('x,y\n"1,234",1\n"2,000.5",1', {}, [1234, 2000.5]),
        ("x,y\n1.234,1\n2,1", {}, [1.234, 2]),
        ("x;y\n1,234;1\n2;1", {"decimal": ","}, [1.234, 2]),
        ("x;y\n1,234;1\n2;1", {"decimal": "."}, [1234, 2]),
    ],
)
def test_marks_that_something_settles(read, content, options, numbers):
    assert read(content, **options)["x"].tolist() == numbers


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("x;y\n2;1\n1,234;1", {}),
        ("x;y\n2;1\n<1,234;1", {}),
        ("x\ty\n2\t1\n1.234\t1", {}),
        ('x,y\n2.5,1\n"1,234",1', {}),
        ('x,y\n2,"1,2"\n"1,234",1', {}),
        ("x;y\n2,5;1\n1.234;1\nlost;1", {}),
        ("x;y\n2,5;1\n1.234;1", {"decimal": "."}),
        (workbook([["x"], [2.5], ["1,234"]]), {}),
    ],
)
def test_a_number_that_could_be_read_two_ways(read, content, options):
    with pytest.raises(js.DataError, match=r"'x' has .* two ways in row 3 \('<?1[.,]234'\).*decimal="):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "It is empty"),
        ("conc,depth\n", {}, "no rows below the header"),
        ("1,2\n3,4\n", {}, "Row 1 holds numbers where the names"),
        ("conc,depth\n1,2\n1,234,5\n", {}, "Row 3 has 3 cells"),
        ("conc,depth,note\n1,2,\n1,234,5,\n", {}, "Row 3 has 4 cells"),
        ('conc,note\n1,"open\n2,x\n', {}, "Row 2 has a stray quote"),
        ('conc,note\n1,x\n2,"\n3,"\n', {}, "Row 3 has a quote that takes in the rows below"),
        ("a,b\n1,2\n\na,b,c\n1,2,3\n4,5,6\n", {}, "Rows 1 and 4 both look like the header"),
        (b"conc\n\x81\n", {}, "Pass its encoding="),
        (b"\xd0\xcf\x11\xe0", {}, "old .xls workbook"),
        (b"PK\x03\x04", {}, "no .xlsx workbook"),
        (b"PAR1\0", {}, "damaged Parquet"),
        (CLEAN, {"sheet": "Data"}, "sheet= means nothing"),
        (CLEAN, {"text": "well"}, "'well' is not in the data"),
    ],
)
def test_files_that_are_refused(read, content, options, message):
    with pytest.raises(js.DataError, match=f"Cannot read '.*table'.*{message}"):
        read(content, **options)


@pytest.mark.parametrize(
    ("yes", "no"),
    [("TRUE", "FALSE"), ("true", "False"), ("yes", "NO"), ("Y", "n"), ("1", "0"), ("<", ""), ("<", "=")],
)
def test_spellings_of_flags(read, yes, no):
    table = read(lines(conc=VALUES, Flag=[yes, no, f" {yes.lower()} ", no.upper()]))
    assert_clean_response(table, FLAGGED)


def test_events_are_flags_too(read):
    table = read(lines(time=VALUES, event=["Yes", "n", "TRUE", "0"]))
    assert given_to_fit(table, js.right_censored("time", "event"))[0].exact.tolist() == CENSORED


@pytest.mark.parametrize("flags", [["<", "=", "", "="], ["Y", "N", "", "N"]])
def test_a_blank_flag_is_missing_where_detected_rows_have_a_mark(read, flags):
    with pytest.warns(UserWarning, match=r"Dropped 1 of 4 .*'flag'.*row 2"):
        given_to_fit(read(lines(conc=VALUES, flag=flags)), FLAGGED)


@pytest.mark.parametrize(
    "cells",
    [["<0.5", "1.25", "<5E-2", "3"], ["< 0,5", "1,25", " <5,0e-2", "3"], ["<,5", "1.25", "<.05", "3"]],
)
def test_spellings_of_limits(read, cells):
    assert_clean_response(read(lines(conc=cells, well="abcd")))
    assert_clean_response(pd.DataFrame({"conc": cells}, index=[7] * 4))


@pytest.mark.parametrize("word", ["ND", "nd", "n.d.", "<LOD", "< lod", "BDL", "<LOQ", "Not detected"])
def test_words_take_their_limit_from_a_column(read, word):
    assert_clean_response(read(lines(conc=[word, "1,25", word, 3], LOD=["0,5", "", "0,05", "-"])), LIMITED)


def test_one_limit_serves_the_cells_that_give_none():
    table = pd.DataFrame({"conc": ["ND", "1.25", "<0.05", "3"]})
    assert_clean_response(table, js.left_censored("conc", limit=0.5))


@pytest.mark.parametrize("filler", [np.nan, 0.0, 0.5])
def test_a_flagged_cell_takes_its_limit_from_a_column(filler):
    table = pd.DataFrame({"conc": [filler, 1.25, 0.05, 3], "flag": CENSORED, "lod": [0.5, 1, 0.05, 1]})
    assert_clean_response(table, FLAGGED_AND_LIMITED)


def test_a_limit_censors_no_row_by_itself():
    with pytest.warns(UserWarning, match=r"values below column 'lod' in row 1 \('1.25'\)"):
        assert_clean_response(pd.DataFrame({"conc": ["<0.5", "1.25", "<0.05", "3"], "lod": 2}), LIMITED)


@pytest.mark.parametrize(
    ("cell", "flag", "lod", "outcome", "fault"),
    [
        ("ND", "Y", 1, CONC, "a non-detect with no limit"),
        ("<LOD", "Y", 1, FLAGGED, "a non-detect with no limit"),
        ("ND", "Y", "", LIMITED, "a non-detect with no limit in column 'lod'"),
        ("ND", "N", 1, FLAGGED_AND_LIMITED, "a non-detect that column 'flag' does not flag"),
        ("0.5", "Y", 1, FLAGGED_AND_LIMITED, "a censored value that differs from column 'lod'"),
        ("1,234", "N", 1, CONC, "a number that could be read two ways"),
        *[(cell, "N", 1, CONC, "text that is not a number") for cell in ("≤0.5", "0.5 mg/L", "-", "#DIV/0!")],
    ],
)
def test_measurements_in_doubt(cell, flag, lod, outcome, fault):
    table = pd.DataFrame({"conc": ["2.5", cell], "flag": ["N", flag], "lod": [1, lod]})
    with pytest.raises(js.DataError, match=rf"Column 'conc' has {fault} in row 1 \('{cell}'\)"):
        given_to_fit(table, outcome)


def test_a_limit_of_quantification_is_not_that_of_detection():
    table = pd.DataFrame({"conc": ["<LOQ", "1.25", "ND", "3"], "lod": [0.5, 1, 0.05, 1]})
    assert_clean_response(table, LIMITED)
    with pytest.raises(js.DataError, match=r"limit of quantification .* row 0 \('<LOQ'\)"):
        given_to_fit(table.assign(lod=0.05), LIMITED)


@pytest.mark.parametrize(
    ("cells", "cell"),
    [
        (["1,5", "2", "3", "see note"], "see note"),
        (["1,5", "2", "3", "(4)"], r"\(4\)"),
        (["1,5", "2", "3", "<1"], "<1"),
        (["0", "1", "0", "?", "x", *"0101"], r"\?"),
    ],
)
def test_text_in_a_numeric_column_is_no_factor(read, cells, cell):
    table = read(lines(conc=[1] * len(cells), x=cells))
    with pytest.raises(js.DataError, match=rf"'x' has text among numbers in rows? 3 \('{cell}'\)"):
        given_to_fit(table, formula="x")


@pytest.mark.parametrize(
    "cells",
    [["1", "2"], ["0.5", "1.5"], ["5%", "15%", "20%"], ["1", "2", "a", "b"], ["1/2/20", "3/4/20", "5/6/20"]],
)
def test_levels_that_look_like_numbers_warn_unless_marked(cells):
    with pytest.warns(UserWarning, match=r"'x' is taken as a factor.* write C\(x\)"):
        unmarked = design_of(cells)
    assert list(unmarked.values()) == list(design_of(cells, "C(x)").values())


@pytest.mark.parametrize("cells", [["1st", "2nd", "3rd"], ["<50", "50-69", "70+"], ["0"] * 9 + ["1+"]])
def test_groups_with_digits_are_levels(cells):
    assert len(design_of(cells)) == len(set(cells)) - 1


def test_many_decimals_held_as_text_are_numbers():
    with pytest.warns(UserWarning, match="holds numbers as text"):
        assert design_of([f" {n}.5" for n in range(20)]) == {"x": [n + 0.5 for n in range(20)]}


@pytest.mark.parametrize("twin", ["North", "north ", "north."])
@pytest.mark.parametrize("use", [{"formula": "site"}, {"strata": "site"}])
def test_levels_spelled_almost_alike_warn_unless_categorical(twin, use):
    table = pd.DataFrame({"conc": 1.0, "site": ["north", "south", twin]})
    with pytest.warns(UserWarning, match=f"almost alike.*'north', '{twin}'"):
        given_to_fit(table, **use)
    given_to_fit(table.astype({"site": "category"}), **use)


def test_names_with_spaces_or_dots(read):
    table = read("Conc (mg/L),well.depth,land use\n1,2,a\n2,4,b\n")
    formula = "well.depth + np.log2(well.depth) + `land use`"
    design = given_to_fit(table, js.left_censored("conc (mg/l)"), formula)[1]
    assert list(design.values()) == [[2, 4], [1, 2], [0, 1]]
    with pytest.raises(ValueError, match="between backticks"):
        js.Cox("land use")


def test_a_dot_still_reaches_the_codes_of_categories():
    assert list(design_of(pd.Categorical(["b", "a"]), "I(x.cat.codes)").values()) == [[1, 0]]


def test_the_exact_name_wins_and_two_near_ones_are_refused():
    table = pd.DataFrame({"Conc": [1.0], "CONC": [2.0]})
    assert given_to_fit(table, js.left_censored("CONC"))[0].time.tolist() == [2]
    with pytest.raises(js.DataError, match="'conc' could be any of 'Conc', 'CONC'"):
        given_to_fit(table)


def test_polars_types():
    table = pl.DataFrame(
        {
            "met": pl.Series(["b", "a"], dtype=pl.Categorical),
            "ordered": pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"])),
            "flag": [True, None],
            "day": [datetime.date(2024, 1, 31)] * 2,
        }
    )
    frame = as_frame(table)
    assert [frame[name].cat.categories[0] for name in ("met", "ordered")] == ["a", "b"]
    assert [frame[name].dtype.kind for name in ("flag", "day")] == ["b", "M"]
    with pytest.raises(TypeError, match=r"collect\(\)"):
        as_frame(table.lazy())


def test_fits_and_predictions_are_those_of_the_clean_frame(read):
    clean = ZERO_INFLATED.data()
    expected, new = ZERO_INFLATED.fit(clean), clean.head(3)
    saved = clean.assign(censored=np.where(clean.censored, "<", "")).rename(columns=str.upper)
    file = read(f"Survey\n\n{saved.to_csv(sep=';', decimal=',', index=False)}".encode("utf-16"))
    for table in (file, pl.from_pandas(clean), pa.Table.from_pandas(clean)):
        fit, rows = ZERO_INFLATED.fit(table), table[:3]
        assert_same_fit(fit, expected, 1e-12)
        assert_frame_equal(fit.predict_cdf(rows, [1, 2]), expected.predict_cdf(new, [1, 2]))
        assert fit.predict_zero(rows).tolist() == expected.predict_zero(new).tolist()


def test_the_reader_does_not_import_jax():
    # The package's own __init__ imports the models, so an empty one stands in for it.
    code = (
        "import sys, types; package = sys.modules['jaxsurv'] = types.ModuleType('jaxsurv');"
        f"package.__path__ = {list(js.__path__)!r}; import jaxsurv.files; sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
