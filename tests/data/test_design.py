"""The short cuts from a table to the solver's columns, against formulaic and NumPy."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.design import learn_encoding
from jaxsurv.data.formulas import parse
from jaxsurv.data.whitening import whiten

FRAME = pd.DataFrame(
    {
        "x": [0.5, -1.0, 2.0, 4.0],
        "count": [3, 1, 4, 1],
        "flag": [True, False, False, True],
        "nullable": pd.array([2, 7, 1, 8], "Int64"),
        "a b": [1.0, 6.0, 1.0, 8.0],
        "a:b": [5.0, 7.0, 7.0, 2.0],
        "log": [6.0, 9.0, 3.0, 1.0],
    },
    index=[7, 7, 2, 0],
)


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "x",
        "flag + x + 1",
        "0 + count + x + count",
        "nullable + `a b` + `a:b`",
        "log + x - x",
        "x * count",
        "2:x",
    ],
)
def test_plain_columns_are_encoded_as_formulaic_encodes_them(formula):
    expected = formulaic.model_matrix(formula, FRAME.astype(float).reset_index(drop=True))
    encoding, design = learn_encoding(parse(formula), FRAME, keep_intercept=True)
    assert encoding.terms == tuple(expected.columns)
    np.testing.assert_array_equal(design.T, expected)
    np.testing.assert_array_equal(encoding.encode(FRAME.iloc[::-1, ::-1]).T, expected[::-1])


@pytest.mark.parametrize(
    ("cell", "fault"), [(np.inf, "infinite"), (np.nan, "undefined"), ("high", "not a number")]
)
def test_a_plain_column_of_new_data_is_checked(cell, fault):
    encoding, _ = learn_encoding(parse("x"), FRAME, keep_intercept=True)
    with pytest.raises(js.DataError, match=f"'x'.*{fault}.*row 1"):
        encoding.encode(pd.DataFrame({"x": [1.0, cell]}))


def test_whitening_spans_blocks_of_rows_and_strata():
    generator, rows = np.random.default_rng(0), 40_001
    stratum = generator.integers(3, size=rows)
    design = generator.normal(size=(3, 3)) @ generator.normal(size=(3, rows)) + 10 * stratum
    whitening, columns = whiten(design, ("a", "b", "c"), "hazard", stratum, on_baseline=True)
    means = pd.DataFrame(design.T).groupby(stratum).transform("mean").to_numpy()
    np.testing.assert_allclose(columns, (design.T - means) @ whitening.basis, atol=1e-10)
    np.testing.assert_allclose(columns.T @ columns / rows, np.eye(3), atol=1e-10)
