"""Bad input is refused before any fitting, with the column and the first rows named."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.fitting import solving

from ..samples import (
    COX,
    CURE,
    DELAYED,
    DELAYED_COX,
    LEFT,
    LEFT_COX,
    MAL,
    REVERSED,
    RIGHT,
    WEIBULL,
    ZERO_INFLATED,
    for_each,
)

each_model = for_each(COX, LEFT_COX, ZERO_INFLATED, MAL, WEIBULL, REVERSED, CURE)


@pytest.fixture(autouse=True)
def _no_fitting(monkeypatch):
    monkeypatch.setattr(solving, "maximiser_of", lambda *arguments: pytest.fail("The solver ran."))


def spoiled(case, column, value):
    """Rows are named by label, so the labels differ from the positions."""
    frame = case.data().rename(index=lambda position: position + 100)
    frame[column] = frame[column].astype(object if isinstance(value, str) else float)
    frame.loc[[103, 107], column] = value
    return frame


def refused(column, fault):
    return pytest.raises(js.DataError, match=f"Column '{column}' has {fault}.* in rows 103 .*, 107 ")


def flag_of(case):
    return case.outcome.columns[1]


@each_model
@pytest.mark.parametrize("column", ["time", "x", "copies"])
@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_infinite_values(case, column, value):
    with refused(column, "infinite values"):
        case.fit(spoiled(case, column, value), weights="copies")


@pytest.mark.parametrize(
    ("case", "column"), [(CURE, "time"), (ZERO_INFLATED, "time"), (DELAYED_COX, "entry"), (COX, "copies")]
)
def test_negative_values(case, column):
    with refused(column, "negative"):
        case.fit(spoiled(case, column, -1.0), weights="copies")


@each_model
@pytest.mark.parametrize("value", [2.0, 0.5, -1.0, "maybe"])
def test_bad_flags(case, value):
    fault = "an unknown (status|qualifier)" if value == "maybe" else "flags other than true/false or 0/1"
    with refused(flag_of(case), fault) as caught:
        case.fit(spoiled(case, flag_of(case), value))
    assert "1/2" not in str(caught.value)


@each_model
def test_one_two_coding_is_named(case):
    frame = case.data()
    with pytest.raises(js.DataError, match=f"'{flag_of(case)}' has flags .* rows .* 1/2 coding"):
        case.fit(frame.assign(**{flag_of(case): frame[flag_of(case)] + 1}))


@pytest.mark.parametrize("late_by", [0.0, 1.0])
def test_entry_at_or_after_exit(late_by):
    frame = spoiled(DELAYED_COX, "time", 2.0)
    frame.loc[[103, 107], "entry"] = 2.0 + late_by
    with refused("entry", "entry at or after the exit time"):
        DELAYED_COX.fit(frame)


@each_model
def test_no_exact_value(case):
    with pytest.raises(
        js.DataError, match=f"no exact value at all: by 'time' and '{flag_of(case)}'.*rows 0, 1"
    ):
        case.fit(case.data().assign(exact=False, censored=True))


@each_model
def test_no_exact_value_with_weight(case):
    with pytest.raises(js.DataError, match="no exact value at all"):
        case.fit(case.data(), weights="censored")


def test_only_zeros_are_exact():
    frame = ZERO_INFLATED.data()
    with pytest.raises(js.DataError, match="every row is censored or zero"):
        ZERO_INFLATED.fit(frame.assign(time=frame.time.mask(frame.exact, 0.0)))


@each_model
@pytest.mark.parametrize("constant", [0.0, 0.1, 1e15, "same"])
def test_constant_column(case, constant):
    with pytest.raises(js.DataError, match=r"Column 'z'.* is constant"):
        case.fit(case.data().assign(z=constant))


def test_constant_or_collinear_in_the_logistic_part():
    frame = CURE.data().assign(one=3.0, twin=lambda frame: 1 - frame.z)
    with pytest.raises(js.DataError, match="'one' of the incidence part is constant"):
        js.MixtureCure("x", incidence="one").fit(frame, RIGHT)
    with pytest.raises(js.DataError, match="'z', 'twin' of the zero part are collinear"):
        js.ZeroInflatedCox("x", zero="z + x + twin").fit(frame, LEFT)


def test_collinear_columns_alone_are_named():
    frame = COX.data().assign(total=lambda frame: 1e6 * frame.x - frame.z * 3e5 + 7)
    with pytest.raises(js.DataError, match="Columns 'x', 'z', 'total' of the hazard part are collinear"):
        js.Cox("x + copies + z + total").fit(frame, RIGHT)


def test_a_column_that_the_strata_absorb():
    with pytest.raises(js.DataError, match=r"'z' .* is constant within each stratum"):
        COX.fit(COX.data(), strata="z")


def test_a_transform_that_is_undefined():
    with refused(r"np.log\(copies\)", "values that are infinite or undefined"):
        js.Cox("np.log(copies)").fit(spoiled(COX, "copies", 0.0), RIGHT)


@pytest.mark.parametrize(
    ("column", "cell", "fault"),
    [
        ("time", "lost", "text that is not a number"),
        ("time", "≤5", "text"),
        ("time", ">ULOQ", "a value above the range with no limit"),
        ("x", "1,5", "text among numbers"),
    ],
)
def test_text_among_numbers(column, cell, fault):
    with refused(column, fault):
        ZERO_INFLATED.fit(spoiled(ZERO_INFLATED, column, cell))


def test_a_less_than_sign_that_the_flag_denies():
    with refused("time", "a '<' that column 'censored' does not flag"):
        ZERO_INFLATED.fit(spoiled(ZERO_INFLATED, "time", "<1").assign(censored=False))


def test_a_limit_of_zero():
    with refused("time", "a limit of 0"):
        js.ZeroInflatedCox("x").fit(spoiled(ZERO_INFLATED, "time", "<0"), js.left_censored("time"))


def test_missing_values_on_request():
    with refused("x", "missing values"):
        COX.fit(spoiled(COX, "x", np.nan), missing="raise")


def test_a_left_censored_stratum_without_an_exact_value():
    frame = LEFT_COX.data().assign(site=lambda frame: frame.site.mask(frame.censored & (frame.z > 0), "east"))
    with pytest.raises(js.DataError, match="no exact value, so no baseline: site=east"):
        LEFT_COX.fit(frame, strata="site")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda frame: frame.drop(columns="z"), {}, "'z' is not in the data"),
        (lambda frame: frame.drop(columns="time"), {}, "'time' is not in the data"),
        (lambda frame: frame, {"strata": "ward"}, "'ward' is not in the data"),
        (lambda frame: frame.rename(columns={"entry": "x"}), {}, "'x' is in the data more than once"),
        (lambda frame: frame.head(0), {}, "no rows"),
        (lambda frame: frame.assign(time=pd.to_timedelta(frame.time, "D")), {}, "'time' holds timedelta"),
        (lambda frame: frame.assign(time=frame.exact), {}, "'time' has flags in place of numbers"),
        (lambda frame: frame.assign(x=frame.x * 1e200), {}, "'x' .* too large"),
        (lambda frame: frame, {"weights": [1, 2]}, r"shape \(2,\), but the data has 90 rows"),
        (lambda frame: frame, {"weights": pd.Series(1, range(1, 91))}, "index differs"),
        (lambda frame: frame.assign(copies=0), {"weights": "copies"}, "every row weight 0"),
    ],
)
def test_unusable_tables(change, options, message):
    with pytest.raises(js.DataError, match=message):
        COX.fit(change(COX.data()), **options)


def test_an_identifier_as_a_factor():
    frame = COX.data(rows=1500).assign(z=lambda frame: "patient " + frame.index.astype(str))
    with pytest.raises(js.DataError, match="'z' would be a factor with 1,500 levels"):
        COX.fit(frame)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda frame: js.Cox("x", ties="exact"), "ties='exact'"),
        (lambda frame: js.Cox("time ~ x"), "covariates only"),
        (lambda frame: js.Cox("x + ("), "Cannot read the formula"),
        (lambda frame: js.ZeroInflatedCox("x", method="em"), "method='em'"),
        (lambda frame: js.ZeroInflatedCox("x", method="mal", baseline="weibull"), "cannot go with"),
        (lambda frame: ZERO_INFLATED.fit(frame, solver="em"), "cannot honour solver='em'"),
        (lambda frame: CURE.model.fit(frame, DELAYED, solver="em"), "cannot honour solver='em'"),
        (lambda frame: WEIBULL.fit(frame.assign(time=1.0)), "two distinct exact values"),
        (lambda frame: WEIBULL.fit(frame.assign(s=frame.index == 0), strata="s"), "lack them: s=True"),
        (lambda frame: js.MixtureCure("x", transform="aft"), "transform='aft'"),
        (lambda frame: js.ZeroInflatedCox("x", zero="0").fit(frame, LEFT), "zero part has no term"),
        (lambda frame: js.ZeroInflatedCox("x").fit(frame, DELAYED), "left_censored.*not right_censored"),
        (lambda frame: js.MixtureCure("x").fit(frame, LEFT), "right_censored.*not left_censored"),
        (lambda frame: js.Cox("x", ties="efron").fit(frame, LEFT), "needs a right-censored outcome"),
        (lambda frame: COX.fit(frame, robust="yes"), "robust='yes' is not available"),
        (lambda frame: COX.fit(frame, solver="simplex"), "solver='simplex'"),
        (lambda frame: COX.fit(frame, missing="impute"), "missing='impute'"),
    ],
)
def test_arguments_are_refused_by_name(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(COX.data())


def test_arrays_in_place_of_names_or_frames():
    frame = COX.data()
    with pytest.raises(TypeError, match="time= must be the name of a column"):
        js.right_censored(frame.time, event="exact")
    with pytest.raises(TypeError, match="must be a pandas DataFrame"):
        COX.fit(frame.to_numpy())


@pytest.mark.parametrize(
    ("limit", "error"), [(0, ValueError), (np.nan, ValueError), (True, TypeError), ([0.5], TypeError)]
)
def test_a_limit_that_is_no_name_or_positive_number(limit, error):
    with pytest.raises(error, match="limit= must be"):
        js.left_censored("time", limit=limit)
