"""The least that Newton's method could cost: its evaluations, times one pass over the rows."""

import statistics
import time

import jax

from jaxsurv.engine.likelihood.objective import Objective
from jaxsurv.results.outcome_fit import Fit

PASSES = 30


def floor_of(fit: Fit) -> dict[str, float]:
    """A pass multiplies the designs by the coefficients, and sums the rows' log-likelihoods.

    It takes no derivative, and is handed each row's baseline.
    """
    fitted = fit._fitted

    @jax.jit
    def prepare(problem, copies, estimate):
        objective = Objective.of(problem, copies)
        return objective.rows, objective.step_values(objective.point(estimate))

    @jax.jit
    def one_pass(rows, baseline, coefficients):
        logliks = jax.vmap(fitted.layout.problem.row)(
            rows.predictors(coefficients), baseline, rows.observation
        )
        return rows.weight @ logliks

    seconds = []
    with jax.enable_x64(True):
        rows, baseline = prepare(fitted.layout.problem, fitted.arranged_copies, fitted.solution.estimate)
        coefficients = jax.device_put(fitted.coefficients)
        for _ in range(PASSES):
            started = time.perf_counter()
            one_pass(rows, baseline, coefficients).block_until_ready()
            seconds.append(time.perf_counter() - started)
    return {"evaluations": int(fitted.solution.evaluations), "pass_seconds": statistics.median(seconds)}
