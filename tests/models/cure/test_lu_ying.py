"""Lu and Ying's equations, against the same ones solved event by event over tables of rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve
from scipy.special import expit

import jaxsurv as js

from ...samples import (
    COX,
    CURE,
    DELAYED,
    RIGHT,
    assert_curves_have_the_errors_of_refits,
    assert_influence_is_that_of_refits,
    repeated,
    short_follow_up,
)

pytestmark = [short_follow_up, pytest.mark.filterwarnings("ignore:Many events are tied", "ignore:A few rows")]

MODEL = js.MixtureCure("x + z", "x + z", method="lu_ying")


def equations(params, frame, transform, stratum, entry):
    """Their values, and the cumulative baseline at each stratum's events."""
    x, time, exact, weight = (frame[each].to_numpy() for each in (["x", "z"], "time", "exact", "copies"))
    chance, risk = expit(params[0] + x @ params[1:3]), np.exp(x @ params[3:])

    def susceptible(baseline):
        return np.exp(-risk * baseline) if transform == "ph" else 1 / (1 + risk * baseline)

    def hazard(baseline):
        return -np.log(1 - chance + chance * susceptible(baseline))

    residuals, baselines = np.zeros(len(time)), []
    at_exit, at_entry = np.zeros((2, len(time)))
    for own in (stratum == each for each in np.unique(stratum)):
        now, times = 0.0, np.unique(time[own & exact])
        for when in times:
            at_risk, events = own & (entry < when) & (when <= time), own & exact & (time == when)

            def lack(baseline, before=hazard(now), at_risk=at_risk, events=events):  # noqa: B008
                return weight @ (events - at_risk * (hazard(baseline) - before))

            after = np.inf if lack(np.inf) > 0 else brentq(lack, now, 1e12, xtol=1e-14, maxiter=500)
            residuals += events * (1 - lack(after) / (weight @ events)) - at_risk * (
                hazard(after) - hazard(now)
            )
            at_exit[own & (time >= when)] = at_entry[own & (entry >= when)] = now = after
            baselines.append(now)
        at_exit[own & (time > times[-1])] = np.inf

    def posterior(baseline):
        return chance * susceptible(baseline) / np.exp(-hazard(baseline))

    surprise = np.where(exact, 1, posterior(at_exit)) - posterior(at_entry)
    return np.r_[weight @ surprise, weight * surprise @ x, weight * residuals @ x], np.array(baselines)


SPENT = 0


def sample(strata, seed):
    """None is seen cured in the south, so its baseline rises far. With `SPENT` it becomes infinite."""
    frame = CURE.data(seed, 140)
    return frame.query("site == 'north' | exact | time < 2") if strata else frame


@pytest.mark.parametrize(
    ("transform", "outcome", "strata", "seed"),
    [
        ("ph", RIGHT, None, 3),
        pytest.param("po", RIGHT, None, 3, marks=pytest.mark.slow),
        pytest.param("ph", DELAYED, "site", 3, marks=pytest.mark.slow),
        pytest.param("ph", DELAYED, "site", SPENT, marks=pytest.mark.slow),
    ],
)
def test_against_the_dense_equations(transform, outcome, strata, seed):
    frame = sample(strata, seed)
    fit = replace(MODEL, transform=transform).fit(frame, outcome, weights="copies", strata=strata)
    entry = frame["entry"].to_numpy() * (outcome == DELAYED)
    given = frame, transform, frame[strata].to_numpy() if strata else np.zeros(len(frame)), entry
    root = fsolve(lambda params: equations(params, *given)[0], fit.params + 0.02, xtol=1e-11)
    assert fit.converged
    assert np.isnan(fit.loglik)
    np.testing.assert_allclose(fit.params, root, atol=1e-6)
    baseline = equations(root, *given)[1]
    assert np.isinf(baseline).any() == (seed == SPENT)
    baseline = baseline[~(np.isinf(baseline) & np.isinf(np.roll(baseline, 1)))]
    expected = baseline if transform == "ph" else np.log1p(baseline)
    np.testing.assert_allclose(fit.baseline["cumulative_hazard"], expected, rtol=1e-4)


@pytest.mark.slow
def test_without_cure_under_proportional_hazards_it_is_coxs_estimate():
    frame = COX.data()
    fit, cox = (
        replace(MODEL, incidence=None).fit(frame, DELAYED),
        js.Cox("x + z", "breslow").fit(frame, DELAYED),
    )
    np.testing.assert_allclose(fit.params, cox.params, atol=1e-9)
    np.testing.assert_allclose(fit.baseline, cox.baseline, rtol=1e-8)
    np.testing.assert_allclose(fit.influence(), cox.influence(), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("strata", [None, "site"])
def test_errors_and_replicates_are_those_of_refits(strata):
    frame = sample(strata, SPENT if strata else 3)
    fit = assert_influence_is_that_of_refits(MODEL, frame, RIGHT, strata=strata)
    assert np.isinf(fit.baseline["jump"]).any() == bool(strata)
    assert_curves_have_the_errors_of_refits(MODEL, frame, RIGHT, frame[:3], [1.5, 2.5], strata=strata)
    replicates = fit.bootstrap(2, progress=False)
    again = MODEL.fit(repeated(frame, replicates.counts(1)), RIGHT, strata=strata)
    np.testing.assert_allclose(replicates.params.loc[1], again.params, atol=1e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda rows: replace(MODEL, method="moments"), "'likelihood' or 'lu_ying'"),
        (lambda rows: replace(MODEL, transform=js.BoxCox()), "transform that is not estimated"),
        (lambda rows: replace(MODEL, baseline="spline"), "needs baseline='nonparametric'"),
        (lambda rows: replace(MODEL, ties="grouped"), "no grouped form"),
        (lambda rows: MODEL.fit(rows, js.interval_censored("entry", "time")), "made by right_censored"),
        (lambda rows: MODEL.fit(rows, js.right_censored("time", "exact", "entry", "site")), "without id="),
        (lambda rows: MODEL.fit(rows, RIGHT, penalty=js.Ridge(1)), "cannot honour penalty="),
        (lambda rows: MODEL.fit(rows, RIGHT, solver="em"), "cannot honour solver='em'"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(CURE.data())


@pytest.mark.slow
def test_what_needs_a_likelihood_is_refused():
    fit = replace(MODEL, transform=js.Logarithmic(0.5)).fit(CURE.data(0, 130), RIGHT)
    for method in (
        fit.aic,
        fit.check,
        fit.residuals,
        fit.compare_transforms,
        lambda: fit.profile_transform([1]),
    ):
        with pytest.raises(ValueError, match="maximises no likelihood"):
            method()
