"""The NPMLE under double truncation, and the test of quasi-independence."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

import jaxsurv as js

from ...samples import repeated
from . import dense_truncation

OUTCOME = js.doubly_truncated("time", lower="lower", upper="upper")
DESIGNS = {
    "fixed": {},
    "ties": {"resolution": 1.0},
    "random": {"width": (5, 14)},
    "left": {"width": np.inf, "resolution": 0.5},
}


def sample(design="fixed", rows=150, seed=1):
    if design == "right":
        return sample(rows=rows, seed=seed).assign(lower=-np.inf)
    return js.simulate.doubly_truncated(rows, seed=seed, **DESIGNS[design])


def bounds(frame):
    return tuple(frame[name].to_numpy() for name in ("time", "lower", "upper"))


every_design = pytest.mark.parametrize("design", [*DESIGNS, "right"])


def test_on_paper():
    """The likelihood is a / (a + b) * b * c / (b + c). By symmetry a = c, and then b = sqrt(5) - 2."""
    law = js.efron_petrosian(
        pd.DataFrame({"time": [1, 2, 3], "lower": [0, 0, 2], "upper": [2, 3, 4]}), OUTCOME
    )
    b = np.sqrt(5) - 2
    a = (1 - b) / 2
    windows = np.array([1 / (a + b), 1, 1 / (a + b)]) / (1 + 2 / (a + b))
    np.testing.assert_allclose(law.lifetime["mass"], [a, b, a])
    np.testing.assert_allclose(law.lifetime["survival"], [a + b, a, 0])
    np.testing.assert_allclose(law.truncation["mass"], windows)
    np.testing.assert_allclose(law.selection, [1 - windows[2], 1, 1 - windows[0]])
    assert law.probability == pytest.approx(windows @ [a + b, 1, a + b])
    assert law.loglik == pytest.approx(np.log(a**2 * b / (a + b) ** 2))


@every_design
def test_it_is_where_the_classical_iteration_ends(design):
    frame = sample(design)
    law, (mass, selection) = js.efron_petrosian(frame, OUTCOME), dense_truncation.npmle(*bounds(frame))
    np.testing.assert_allclose(law.selection, selection, rtol=1e-9)
    np.testing.assert_allclose(law.lifetime["mass"], pd.Series(mass).groupby(frame["time"]).sum(), rtol=1e-9)


def test_left_truncation_alone_gives_the_product_limit_curve():
    frame = sample("left")
    curve = js.efron_petrosian(frame, js.doubly_truncated("time", lower="lower")).lifetime
    time, lower, _ = bounds(frame)
    hazards = [(time == t).sum() / ((lower <= t) & (t <= time)).sum() for t in curve["time"]]
    np.testing.assert_allclose(curve["survival"], np.cumprod(1 - np.array(hazards)), atol=1e-10)


def test_weights_are_repeated_rows():
    frame = sample("ties", rows=100).assign(copies=np.arange(100) % 3 + 1)
    rows = repeated(frame, frame["copies"])
    pd.testing.assert_frame_equal(
        js.efron_petrosian(frame, OUTCOME, weights="copies").lifetime,
        js.efron_petrosian(rows, OUTCOME).lifetime,
    )
    weighted = js.quasi_independence_test(frame, OUTCOME, weights="copies")
    assert vars(weighted) == pytest.approx(vars(js.quasi_independence_test(rows, OUTCOME)))


def test_it_exists_just_when_the_graph_is_strongly_connected():
    outcomes = set()
    for seed in range(60):
        frame = js.simulate.doubly_truncated(25, width=6, resolution=0.5 * (seed % 2), seed=seed)
        time, lower, upper = bounds(frame)
        groups, _ = connected_components(
            (lower[:, None] <= time) & (time <= upper[:, None]), connection="strong"
        )
        outcomes.add(groups == 1)
        if groups == 1:
            assert js.efron_petrosian(frame, OUTCOME).selection.gt(0).all()
        else:
            with pytest.raises(js.DataError, match="does not exist"):
                js.efron_petrosian(frame, OUTCOME)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((90, 0, 95), "none of the other rows' windows holds their times"),
        ((90, 80, 95), "no chain of windows leads both"),
        ((5.0001, 5.00005, 5.00015), "their windows hold none of the other rows' times"),
    ],
)
def test_the_rows_that_break_it_are_named(row, cause):
    frame = sample()
    frame.loc["odd"] = [*row, 0, 1]
    for fit in (js.efron_petrosian, js.DoublyTruncatedCox("z1 + z2").fit):
        with pytest.raises(js.DataError, match=f"because of row odd .*{cause}.* exists for the other 150"):
            fit(frame, OUTCOME)


@every_design
def test_kendalls_tau_is_the_mean_over_comparable_pairs(design):
    time, lower, upper = bounds(frame := sample(design))
    test = js.quasi_independence_test(frame, OUTCOME)
    tables = [dense_truncation.kendall(time, bound, lower, upper) for bound in (lower, upper)]
    pairs, sums = tables[0][0].sum() / 2, np.array([agree.sum(axis=1) for _, agree in tables])
    totals = sums.sum(axis=1) / 2
    assert (test.pairs, test.tau_lower, test.tau_upper) == pytest.approx((pairs, *totals / pairs))
    assert test.statistic == pytest.approx(totals @ np.linalg.pinv(sums @ sums.T, 1e-10) @ totals)
    assert test.df == (2 if design == "random" else 1)


def test_the_test_holds_its_level_and_finds_dependence():
    frames = [sample(rows=200, seed=seed) for seed in range(200)]
    p_values = np.array([js.quasi_independence_test(frame, OUTCOME).p_value for frame in frames])
    assert 0.01 <= (p_values < 0.05).mean() <= 0.08
    follows = frames[0].assign(
        lower=lambda rows: rows["time"] * 0.8 - 1, upper=lambda rows: rows["lower"] + 9
    )
    assert js.quasi_independence_test(follows, OUTCOME).p_value < 1e-6


@pytest.mark.parametrize(
    "use", [js.efron_petrosian, js.quasi_independence_test, js.DoublyTruncatedCox("z1").fit]
)
def test_a_time_outside_its_window_is_refused(use):
    for column, shift, fault in (("lower", 1, "below 'lower'"), ("upper", -1, "above 'upper'")):
        frame = sample()
        frame.loc[[3, 7], column] = frame["time"][[3, 7]] + shift
        with pytest.raises(js.DataError, match=f"'time' has times {fault}.* in rows 3 .*, 7 "):
            use(frame, OUTCOME)
    with pytest.raises(js.DataError, match="doubly_truncated"):
        use(sample(), js.right_censored("time", "z1"))


def test_there_is_nothing_to_test_without_truncation():
    with pytest.raises(js.DataError, match="nothing to test"):
        js.quasi_independence_test(sample().assign(lower=0, upper=np.inf), OUTCOME)
