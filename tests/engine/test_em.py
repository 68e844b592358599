"""The EM algorithms."""

import jax
import numpy as np
import pytest
from scipy.special import expit

import jaxsurv as js
from jaxsurv.engine.likelihood.objective import Objective
from jaxsurv.engine.solvers.em import iterate
from jaxsurv.engine.solvers.solution import Stopping
from jaxsurv.fitting import solving

from ..samples import CURE, MAL, REVERSED, assert_same_fit, for_each


@for_each(MAL, REVERSED, CURE)
def test_em_reaches_newtons_estimates(case):
    for seed, options in enumerate([{}, {"weights": "copies", "strata": "site"}]):
        frame = case.data(seed)
        assert_same_fit(case.fit(frame, solver="em", **options), case.fit(frame, **options), tolerance=3e-7)


def test_an_iteration_is_the_papers_and_never_goes_down():
    """Equations 3.2 and 3.3 of Grouwels (2015), with tables of rows by jumps, and the M-step's jumps."""
    frame = MAL.data()
    fitted = MAL.fit(frame)._fitted
    with jax.enable_x64(True):
        objective = Objective.of(jax.device_put(fitted.layout.problem), fitted.layout.arrange(fitted.copies))
        step = jax.jit(lambda point: iterate(objective, fitted.specification.completion, point))
        loglik = jax.jit(Objective.loglik)
        points = [objective.point(fitted.starts[0])]
        for _ in range(8):
            points.append(step(points[-1]))
        assert (np.diff([loglik(objective, point) for point in points]) > 0).all()
        (old, new), rows = (jax.device_get(objective.predictors(point)) for point in points[:2]), len(frame)
        jumps, new_jumps = (np.exp(point.log_jumps)[objective.jumps.active] for point in points[:2])

    time, exact = (frame[name].to_numpy()[fitted.layout.source, None] for name in ("time", "exact"))
    grid, risk, zero = (
        np.unique(time[exact]),
        np.exp(old["hazard"][:rows, None]),
        expit(old["zero"][:rows, None]),
    )
    masses = (1 - zero) * risk * jumps * np.exp(-risk * jumps.cumsum()) * (grid < time)
    events = np.where(exact, grid == time, masses / (zero + masses.sum(axis=1, keepdims=True)))
    at_risk = events[:, ::-1].cumsum(axis=1)[:, ::-1]
    np.testing.assert_allclose(
        new_jumps, events.sum(axis=0) / (np.exp(new["hazard"][:rows]) @ at_risk), rtol=1e-9
    )


def test_em_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(solving, "EM_STOPPING", Stopping(tolerance=0.0, max_evaluations=20))
    with pytest.warns(js.ConvergenceWarning, match="step limit after 20"):
        assert REVERSED.fit(REVERSED.data(), solver="em").params.isna().all()


def test_em_names_a_separated_coefficient():
    frame = REVERSED.data().assign(z=lambda frame: frame.z * frame.exact)
    with pytest.warns(js.ConvergenceWarning, match=r"No finite estimate was found for zero\[z\],"):
        js.ZeroInflatedReversedCox("x + copies", zero="z").fit(frame, REVERSED.outcome, solver="em")
