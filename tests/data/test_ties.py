"""The test of whether ties matter, against sums on paper and the shifts that rounding causes."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

import jaxsurv as js
from jaxsurv.data.sample import read_sample
from jaxsurv.data.ties import TieRule, Ties

from ..samples import COX, LEFT, RIGHT, ZERO_INFLATED, repeated


def effect(frame, outcome=RIGHT, weights=None, strata=None, **rule):
    return Ties.of(read_sample(frame, [outcome], [], weights, strata, "raise"), TieRule(**rule)).effect


def test_on_paper():
    # Ten at risk, of whom nine have the event at once.
    frame = pd.DataFrame({"time": [1.0] * 9 + [2.0], "exact": [True] * 9 + [False]})
    assert effect(frame) == pytest.approx(0.65 * 8 / 10 * 9**0.5)
    # Thirty at risk, of whom two tie; the other 28 come one by one.
    one_by_one = pd.DataFrame({"time": [1.0, *range(1, 30)], "exact": True})
    assert effect(one_by_one) == pytest.approx((1 / 29 - 1 / 30) / np.hypot(1 / 29, 1 / 30))
    assert effect(one_by_one[1:]) == 0


def test_on_paper_in_small_strata():
    # Each of 50 pairs has an event among two at risk, and then a last one.
    frame = pd.DataFrame({"time": np.arange(1.0, 101), "exact": True, "pair": np.arange(100) // 2})
    ties = Ties.of(read_sample(frame, [RIGHT], [], None, "pair", "raise"), TieRule(grouped=True))
    assert ties == pytest.approx((0, 0, 0.5 * (1 / 2 + 0) / 2 * 100**0.5 * 49 / 50))


def test_counts_strata_and_the_mirror_image():
    frame = COX.data(decimals=0)
    assert effect(frame, weights="copies") == pytest.approx(effect(repeated(frame, frame["copies"])))
    assert effect(frame, weights=np.full(90, 1e9)) == pytest.approx(effect(frame))
    mirrored = frame.assign(time=100 - frame["time"])
    assert effect(mirrored, LEFT, mirrored=True) == pytest.approx(effect(frame))
    assert effect(frame.assign(own=frame.index), strata="own") == 0


@pytest.mark.parametrize(("ties", "step"), [("breslow", 0.02), ("breslow", 0.1), ("efron", 0.3)])
def test_it_foretells_how_far_rounding_moves_a_strong_coefficient(ties, step):
    random = np.random.default_rng(0)
    x = random.normal(size=2000)
    time, end = (
        (random.exponential(size=2000) * np.exp(-x)) ** (2 / 3),
        step * random.integers(1, 12 / step, 2000),
    )
    frame = pd.DataFrame({"x": x, "time": np.minimum(time, end), "exact": time <= end})
    rounded = frame.assign(time=step * np.ceil(frame["time"] / step - 1e-9))
    exact = js.Cox("x", ties).fit(frame, RIGHT)
    with pytest.warns(js.ConvergenceWarning, match="Many events are tied"):
        shift = (exact.params - js.Cox("x", ties).fit(rounded, RIGHT).params) / exact.se
    assert shift.iloc[0] == pytest.approx(effect(rounded, efron=ties == "efron"), rel=0.35)


PLAIN = js.ZeroInflatedCox("x")
OWN = js.RowModel(
    lambda eta, baseline, row: row.exact * eta["hazard"] - jnp.exp(eta["hazard"]) * baseline,
    {"hazard": "x"},
    js.StepBaseline("hazard"),
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "outcome"),
    [
        *(
            (each, RIGHT)
            for each in (js.Cox("x"), js.Cox("x", "efron"), js.MixtureCure("x"), js.AFTCure("x"), OWN)
        ),
        *(
            (each, LEFT)
            for each in (PLAIN, js.ZeroInflatedReversedCox("x"), js.ZeroInflatedCox("x", baseline="weibull"))
        ),
        (js.BivariateZeroInflated(PLAIN, PLAIN), (LEFT, js.left_censored("other", "other_censored"))),
        (js.DependentCensoringCure("x", None), js.competing_risks("time", "exact", "censored")),
        (js.ModifiedCox("x"), js.doubly_censored("time", "never", "censored")),
        (js.DoublyTruncatedCox("x", "ipw"), js.doubly_truncated("time", "lower")),
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")
def test_every_model_warns_of_coarse_values_and_not_of_fine_ones(model, outcome):
    model = model._under(["efron" if each == "efron" else "breslow" for each in model._ties])
    fine, other = (ZERO_INFLATED.data(seed, 140, 6) for seed in (0, 1))
    fine = fine.assign(other=other["time"], other_censored=other["censored"], never=False, lower=0.0)
    if isinstance(model, js.DoublyTruncatedCox | js.DependentCensoringCure):
        fine["time"] += np.arange(140) * 1e-4
    coarse = fine.assign(time=3 * np.ceil(fine["time"] / 3))
    assert " are tied: " in model.fit(coarse, outcome).summary()
    assert " are tied: " not in model.fit(fine, outcome).summary()


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [0, 3])
def test_efrons_rule_for_millions_of_events_against_the_closed_form(decimals):
    frame = COX.data(rows=140, decimals=decimals).assign(exact=True, copies=140_000 + np.arange(140))
    fit = js.Cox("x + z", "efron").fit(frame, RIGHT, weights="copies")
    assert fit._fitted.layout.problem.efron_capacity < 1.2e6

    def loglik(beta):
        predictor, total = frame[["x", "z"]] @ beta, 0.0
        risk = frame["copies"] * np.exp(predictor)
        for time, tied in frame.groupby("time"):
            events, each = tied["copies"].sum(), risk[tied.index].sum() / tied["copies"].sum()
            size = risk[frame["time"] >= time].sum() / each
            total -= events * np.log(each) + gammaln(size + 1) - gammaln(size - events + 1)
        return total + frame["copies"] @ (predictor - 1)

    beta = fit.params.to_numpy()
    score = [(loglik(beta + step) - loglik(beta - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(fit.cov @ score / fit.se, 0, atol=1e-4)
    assert fit.loglik == pytest.approx(loglik(beta), rel=1e-7)
