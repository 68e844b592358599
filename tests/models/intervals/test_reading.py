"""What is refused of intervals, and a laboratory's cells as sets."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

from ...samples import assert_same_fit, assert_survives_saving, case_table
from .visits import BETWEEN, LATE, visits

PLAIN = js.Cox("x + z")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"lower": 3.0, "upper": 2.0}, "'lower' has a lower bound above 'upper' in row 7"),
        ({"lower": np.nan, "upper": np.nan}, "'lower' has no bound, and nor has 'upper', in row 7"),
        ({"lower": -np.inf, "upper": np.inf}, "no bound.* row 7"),
        ({"lower": np.inf, "upper": np.inf}, "an infinite lower bound in row 7"),
        ({"lower": 1.0, "upper": -1.0}, "'upper' has negative values in row 7"),
        ({"lower": 1.0, "upper": 2.0, "entry": 1.5}, "'entry' has an entry after 'lower' in row 7"),
        ({"lower": 1.0, "upper": 1.0, "entry": 1.0}, "an entry at or after 'upper' in row 7"),
        ({"lower": np.nan, "upper": 1.0, "entry": 2.0}, "an entry at or after 'upper' in row 7"),
    ],
)
def test_a_bad_row_is_named(cells, message):
    frame = visits()
    frame.loc[7, list(cells)] = list(cells.values())
    with pytest.raises(js.DataError, match=message):
        PLAIN.fit(frame, LATE)


def test_each_way_to_write_no_bound_is_the_same():
    frame = visits(late=True)
    text = frame.assign(
        lower=frame["lower"]
        .astype(str)
        .mask((frame["lower"] == frame["entry"]) & (frame["upper"] < np.inf), ""),
        upper=frame["upper"].replace(np.inf, np.nan).astype("Float64"),
    )
    assert_same_fit(PLAIN.fit(text, LATE), PLAIN.fit(frame, LATE))


def test_data_that_identify_nothing_are_refused():
    frame = visits()
    once = frame.assign(
        lower=np.where(frame["upper"] <= 1, np.nan, 1.0), upper=np.where(frame["upper"] <= 1, 1.0, np.nan)
    )
    for model in (
        js.MixtureCure("x"),
        js.ZeroInflatedCox("x"),
        js.ZeroInflatedReversedCox("x"),
        js.Cox("x", baseline="spline"),
    ):
        with pytest.raises(js.DataError, match="at one time, 1 only"):
            model.fit(once, BETWEEN)
    with pytest.raises(js.DataError, match="Any coefficients fit such data perfectly"):
        PLAIN.fit(frame.assign(lower=frame["copies"], upper=frame["copies"] + 5), BETWEEN)
    with pytest.raises(js.DataError, match="Any coefficients fit such data perfectly"):
        PLAIN.fit(frame.assign(upper=np.inf), BETWEEN)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Follow-up looks too short", "ignore:The data say almost nothing")
@pytest.mark.filterwarnings("ignore:The likelihood has another maximum")
def test_a_mixture_on_current_status_warns_of_its_step_baseline():
    with pytest.warns(js.ConvergenceWarning, match="Each row was seen once.*baseline='spline'"):
        js.MixtureCure("x + z", "x").fit(visits(apart=np.inf, count=1, exact=0), BETWEEN)


@pytest.mark.slow
@pytest.mark.parametrize(("follow_up", "is_short"), [(6, False), (1, True)])
def test_one_late_visit_does_not_make_follow_up_short(follow_up, is_short, recwarn):
    """All but 1 in 50 of the susceptible fail by time 3, and a half by 0.9."""
    frame = visits(rows=400, apart=np.inf, count=1, exact=0.6)
    is_late = frame["upper"] > follow_up
    frame = frame.assign(lower=frame["lower"].clip(upper=follow_up), upper=frame["upper"].mask(is_late))
    frame = frame[frame["upper"].notna() | (frame["lower"] > 0)]
    seen_last = frame[:1].assign(lower=0.0, upper=1.01 * follow_up)
    js.MixtureCure("x + z", "x").fit(pd.concat([frame, seen_last], ignore_index=True), BETWEEN)
    assert any("Follow-up looks too short" in str(each.message) for each in recwarn) == is_short


def test_what_cannot_take_intervals_says_so():
    frame, margin = visits(), js.ZeroInflatedCox("x")
    for model, outcome, options, message in [
        (js.AFTCure("x"), BETWEEN, {}, "needs an outcome made by right_censored"),
        (js.ZeroInflatedCox("x", method="mal"), BETWEEN, {}, "method='mal' needs"),
        (js.MixtureCure("x"), BETWEEN, {"solver": "em"}, "cannot honour solver='em'"),
        (js.Cox("x", "efron"), BETWEEN, {}, "needs a right-censored outcome"),
        (margin, LATE, {}, "no late entrant could be one"),
        (
            js.BivariateZeroInflated(margin, margin),
            (BETWEEN, js.left_censored("x")),
            {},
            "Each outcome of a pair",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(frame, outcome, **options)


def test_a_value_above_the_range_is_right_censored():
    """Of the 20 values 8 are below 20, and 3 above the largest that was measured."""
    frame = case_table("above_range.csv")
    fit = js.Cox("1").fit(frame, js.left_censored("load"))
    np.testing.assert_allclose(fit.predict_survival(frame[:1], [20, 1e7]), [[12 / 20, 3 / 20]], atol=1e-8)
    assert "9 detected, 8 below a limit, 3 above a limit" in fit.summary()
    margin = js.ZeroInflatedCox("1", method="mal")
    with pytest.raises(js.DataError, match=r"a value above a limit in rows .*'>1E7'"):
        margin.fit(frame, js.left_censored("load"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [js.ZeroInflatedCox, js.ZeroInflatedReversedCox])
@pytest.mark.parametrize("limits", [{"limit": "limit"}, {"limit": 0.1, "quantification_limit": 1}])
def test_a_value_that_was_seen_is_no_zero(kind, limits):
    """Of the 20 rows 4 are not detected, and 6 are between the two limits."""
    frame = case_table("unquantified.csv")
    fit = kind("1").fit(frame, js.left_censored("conc", **limits))
    np.testing.assert_allclose(fit.predict_cdf(frame[:1], [0, 0.1, 1]), [[0.2, 0.2, 0.5]], atol=1e-8)
    assert fit.posterior_zero().tolist() == pytest.approx([1] * 4 + [0] * 16)
    assert fit.baseline[["after", "time"]].iloc[0].tolist() == pytest.approx([0.1, 1])
    assert_survives_saving(fit, lambda each: each.predict_loglik(frame))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [js.Cox("x"), js.ZeroInflatedCox("x", "x"), js.ZeroInflatedReversedCox("x", "x")]
)
def test_cells_and_flags_are_the_intervals_that_they_stand_for(model):
    random = np.random.default_rng(0)
    x = random.normal(size=140)
    value = (np.exp(0.5 * x + random.normal(size=140)) * (random.random(140) > 0.3)).round(1)
    kinds = [value < 0.3, value < 0.6, value > 3]
    # A detected 0.6 is not below 0.6, and a detected 3 is not above 3.
    bounds = {
        "lower": np.select(kinds, [np.nan, 0.25, 3], value),
        "upper": np.select(kinds, [0.25, 0.55, np.inf], value),
    }
    cells = {
        "cell": np.select(kinds, ["ND", "<LOQ", ">3"], value.astype(str)),
        "number": np.select(kinds, [0.3, 0.6, 3], value),
    }
    frame = pd.DataFrame(bounds | cells).assign(x=x, remark=np.select(kinds, ["<", "<LOQ", ">"], ""))
    expected = model.fit(frame, BETWEEN)
    assert_same_fit(
        model.fit(frame, js.left_censored("cell", limit=0.3, quantification_limit=0.6)), expected, 1e-7
    )
    assert_same_fit(model.fit(frame, js.left_censored("number", "remark")), expected, 1e-7)
