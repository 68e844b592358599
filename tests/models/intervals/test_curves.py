"""What curves say, and decline to say, where the data do not place a jump."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxsurv as js

from .visits import BETWEEN, NEW, visits

# Of 100 subjects, 20 have the event in the first year and 30 in the second.
YEARLY = pd.DataFrame({"lower": [0, 1, 2], "upper": [1, 2, np.nan], "count": [20, 30, 50]})


@pytest.fixture(scope="module")
def yearly():
    return js.Cox("1").fit(YEARLY, BETWEEN, weights="count")


def test_a_time_or_a_quantile_within_an_interval_is_warned_of(yearly):
    np.testing.assert_allclose(yearly.predict_survival(YEARLY[:1], [0, 1, 2]), [[1, 0.8, 0.5]])
    with pytest.warns(
        UserWarning, match=r"do not say where mass lies within an interval: 1.5 lies in \(1, 2\]"
    ):
        assert yearly.predict_survival(YEARLY[:1], 1.5).iloc[0, 0] == pytest.approx(0.8)
    with pytest.warns(UserWarning, match=r"a quantile may be anywhere in \(1, 2\]"):
        assert yearly.predict_quantile(YEARLY[:1], 0.3).iloc[0, 0] == 2
    with pytest.raises(ValueError, match=r"no hazard.*baseline='spline'"):
        yearly.predict_hazard(YEARLY, 1)


@pytest.mark.filterwarnings("ignore:The data do not say where")
def test_on_shared_dates_the_intervals_are_binomial_and_hold_both_ends(yearly):
    share = np.array([0.8, 0.5])
    factor = np.exp(1.959964 * np.sqrt((1 - share) / share / 100) / -np.log(share))
    _, lower, upper = yearly.predict_survival_interval(YEARLY[:1], [1, 1.5, 2])
    np.testing.assert_allclose(lower.loc[0], (share**factor)[[0, 1, 1]], rtol=1e-6)
    np.testing.assert_allclose(upper.loc[0], (share ** (1 / factor))[[0, 0, 1]], rtol=1e-6)
    baseline = yearly.baseline_interval([1, 1.5, 2])
    np.testing.assert_allclose(np.exp(-baseline[["upper", "lower"]].T), [lower.loc[0], upper.loc[0]])


def test_on_scattered_dates_they_are_refused_with_the_remedy():
    fit = js.Cox("x + z").fit(visits(exact=0.02, step=0.001), BETWEEN)
    for ask in (fit.baseline_interval, lambda: fit.predict_survival_interval(NEW, 1)):
        with pytest.raises(ValueError, match=r"no intervals. Fit with baseline='spline'"):
            ask()


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, ax: js.plot.curves(fit, data=YEARLY, level=None, ax=ax),
        lambda fit, ax: js.plot.curves(fit, YEARLY[:1], level=None, ax=ax),
    ],
)
def test_a_plot_boxes_each_such_interval(yearly, draw):
    ax = draw(yearly, Figure().subplots())
    boxes = [path.get_extents().get_points() for each in ax.collections for path in each.get_paths()]
    np.testing.assert_allclose(boxes, [[[0, 0.8], [1, 1]], [[1, 0.5], [2, 0.8]]], atol=1e-8)
    assert "mass lies anywhere in a box" in [each.get_text() for each in ax.get_legend().get_texts()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No band is drawn", "ignore::jaxsurv.ConvergenceWarning")
@pytest.mark.parametrize("baseline", ["nonparametric", "spline"])
@pytest.mark.parametrize(
    ("kind", "apart"),
    [(js.Cox, None), (js.MixtureCure, np.inf), (js.ZeroInflatedCox, 0), (js.ZeroInflatedReversedCox, 0)],
)
def test_every_model_is_drawn_near_turnbulls_estimate(kind, apart, baseline):
    frame = visits(280, apart=apart, step=0.2)
    fit = kind("x + z", baseline=baseline).fit(frame, BETWEEN)
    ax = js.plot.curves(fit, data=frame, ax=Figure().subplots())
    (times, model), (steps, observed) = (line.get_xydata().T for line in ax.lines)
    assert np.abs(np.interp(steps * (1 + 1e-8), times, model) - observed)[1:].max() < 0.08
    assert "Turnbull" in [each.get_text() for each in ax.get_legend().get_texts()]
    assert np.isfinite(js.plot.baseline(fit, ax=Figure().subplots()).get_ylim()).all()
