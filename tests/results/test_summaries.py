"""Summaries as data frames, HTML and CSV, and CSV that holds no formula."""

import csv
import io
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.results.safe_csv import write_csv

from ..samples import COX, REVERSED, ZERO_INFLATED

MARKUP = '<b title="x">&amp;'


@pytest.fixture(scope="module")
def fit():
    """Names reach a summary through the outcome, a term and a level."""
    frame = ZERO_INFLATED.data().rename(columns={"time": "<i>", "x": "=x"})
    frame["z"] = np.where(frame.z, MARKUP, "0")
    return js.ZeroInflatedCox("`=x` + z", zero="`=x`").fit(frame, js.left_censored("<i>", "censored"))


def cells(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_the_frame_has_wald_tests_and_ratios(fit):
    table, (lower, upper) = fit.summary(0.9).to_frame(), stats.norm.interval(0.9, fit.params, fit.se)
    expected = {
        **{"estimate": fit.params, "se": fit.se, "lower": lower, "upper": upper},
        "p_value": stats.chi2.sf((fit.params / fit.se) ** 2, 1),
        **{"ratio": np.exp(fit.params), "ratio_lower": np.exp(lower), "ratio_upper": np.exp(upper)},
    }
    assert table.pop("ratio_name").tolist() == ["odds", "odds ratio", "hazard ratio", "hazard ratio"]
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


def test_a_reversed_hazard_ratio_is_not_called_a_hazard_ratio():
    names = REVERSED.fit(REVERSED.data()).summary().to_frame()["ratio_name"]
    assert set(names["reversed_hazard"]) == {"reversed hazard ratio"}


def test_a_summary_is_text_that_keeps_its_table_to_itself(fit):
    summary = pickle.loads(pickle.dumps(fit.summary()))
    table = summary.to_frame()
    table["estimate"] = 0.0
    assert isinstance(summary, str)
    np.testing.assert_array_equal(summary.to_frame()["estimate"], fit.params)


def test_html_says_what_the_text_says_and_names_stay_text(fit):
    summary = fit.summary()
    page = ElementTree.fromstring(summary.to_html())
    assert not {"b", "i"} & {element.tag for element in page.iter()}
    assert f"z[T.{MARKUP}]" in [cell.text for cell in page.iter("th")]
    assert " ".join(page.itertext()).replace(":", "").split() == summary.replace(":", "").split()
    assert fit._repr_html_() == summary._repr_html_() == summary.to_html()


def test_warnings_reach_the_html_and_a_lost_estimate_is_nan():
    frame = COX.data()
    with pytest.warns(js.ConvergenceWarning):
        summary = COX.fit(frame.assign(z=np.where(frame.censored, MARKUP, "0"))).summary()
    last = ElementTree.fromstring(summary.to_html())[-1]
    assert last.text.startswith(f"Warning: No finite estimate was found for hazard[z[T.{MARKUP}]]")
    assert summary.to_frame().drop(columns="ratio_name").isna().sum(axis=1).tolist() == [0, 8]


def test_csv_keeps_every_digit_and_guards_the_names(fit, tmp_path):
    fit.summary().to_csv(path := tmp_path / "summary.csv")
    assert path.read_text("utf-8") == fit.summary().to_csv()
    table = pd.read_csv(path, converters={"estimate": float})
    assert table["term"].tolist() == ["Intercept", "'=x", "'=x", f"z[T.{MARKUP}]"]
    np.testing.assert_array_equal(table["estimate"], fit.params)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        *((name, f"'{name}") for name in ("=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\uff1d1", '"=1', "-1+1")),
        ("\t=1", "'\t'=1"),
        ("a;=1", "a;'=1"),
        ("a\r=1", "a\n'=1"),
        *((name, name) for name in ("a-b", "a,=1", "-1.5e-3", "<0.5", "é")),
    ],
)
def test_no_cell_or_label_starts_a_formula(name, written):
    index = pd.MultiIndex.from_tuples([(name, -1)], names=[name, "k"])
    frame = pd.DataFrame({name: [name], "level": pd.Categorical([name]), "number": -2.5}, index)
    assert cells(write_csv(frame)) == [
        [written, "k", written, "level", "number"],
        [written, "-1", written, written, "-2.5"],
    ]
    assert frame.iloc[0, 0] == name


def test_harmless_tables_are_written_as_pandas_writes_them():
    frame = pd.DataFrame(
        {
            "day": pd.to_datetime(["2020-01-02", None]),
            "count": pd.array([-1, None], "Int64"),
            "text": ["a", None],
            "value": [-np.inf, np.nan],
        },
        index=[5, 5],
    )
    for table, index in ((frame, True), (frame[["text", "text"]], False), (frame.head(0), True)):
        assert write_csv(table, index=index) == table.to_csv(index=index, lineterminator="\n")
