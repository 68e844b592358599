"""Run the solvers on a problem: from which starts, and with how fine an interpolation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..engine.inference.information import reading_error, with_exact_information
from ..engine.likelihood.networks import Networks
from ..engine.likelihood.objective import Objective
from ..engine.likelihood.problem import ParameterValues, PerRow, Problem
from ..engine.likelihood.room import in_room, is_padded
from ..engine.likelihood.start import log_rates_by
from ..engine.programs.placement import placed
from ..engine.programs.program import program
from ..engine.runtime import float64
from ..engine.solvers.em import maximise_by_em
from ..engine.solvers.multistart import Maximiser, best_of, maximiser_of, same_within
from ..engine.solvers.newton import maximise as newton
from ..engine.solvers.newton import resume
from ..engine.solvers.optimizers import OptaxSolver
from ..engine.solvers.solution import Solution, Status, Stopping
from ..errors import DataError
from . import other_maxima
from .network import NetworkPredictor
from .options import FitState, Request
from .pilot import piloted
from .setup import Setup

# The name under which a fit saves its `Maxima`.
LIKELIHOOD = "likelihood"
STOPPING = Stopping()
EM_STOPPING = Stopping(max_evaluations=10_000)

# Well below the error that fails a fit, which leaves room for its replicates.
_WANTED_ERROR = 1e-8
# How far to lower the log-jumps of a start, in turn, until no row is impossible.
_RETREATS = (1.0, 2.0, 4.0)
# Per unit weight of exact values.
_TRACE_OF_CURVATURE = 1e-4
_ONE_STEP = Stopping(tolerance=np.inf)
_holding = program(Networks.in_problem)


class Maxima(NamedTuple):
    starts: tuple[ParameterValues, ...]
    best: Solution
    rival: Solution | None
    # Which of the model's readers was fine enough.
    fineness: int | None = None


def solved_fields(setup: Setup, copies: np.ndarray, request: Request) -> dict[str, Any]:
    """The fields of a fit that solving gives."""
    layout, predictors, optax_solver = setup.layout, dict(setup.predictors), request.optax_solver
    with float64():
        if optax_solver and setup.networks.packed:
            problem, networks, maxima = train(setup, layout.arrange(copies), optax_solver, request.state)
            for name, untrained in predictors.items():
                if isinstance(untrained, NetworkPredictor):
                    predictors[name] = replace(untrained, packed=networks.packed[name])
        else:
            saved = request.state.solved.get(LIKELIHOOD + request.suffix)
            maxima = Maxima(**saved) if saved else solve(setup, layout.arrange(copies), request)
            problem, readers = layout.problem, setup.specification.readers
            problem = problem.but(reader=readers and readers(len(problem.opens))[maxima.fineness or 0])
    return {
        "specification": setup.specification,
        "predictors": predictors,
        "axes": setup.axes,
        "layout": replace(layout, problem=problem),
        "solutions": (maxima.best,),
        "solved": {LIKELIHOOD + request.suffix: maxima._asdict()},
        "starts": maxima.starts,
        "rival": maxima.rival,
    }


def first_start(setup: Setup, problem: Problem, copies: PerRow) -> ParameterValues:
    return ParameterValues(
        setup.start, jax.device_get(log_rates_by(problem, copies, setup.specification.start))
    )


@in_room(lambda start, room: room.values(start, narrow=True))
@program
def retreating(problem: Problem, copies: PerRow, start: ParameterValues) -> ParameterValues:
    """The start, with its jumps lowered if some row is impossible there."""
    objective = Objective.of(problem, copies)

    def lowered(by: Any) -> ParameterValues:
        return start._replace(log_rates=start.log_rates - by)

    retreats = jnp.array([0.0, *_RETREATS])
    logliks = jax.lax.map(lambda by: objective.loglik(objective.point(lowered(by))), retreats)
    return lowered(retreats[jnp.argmax(jnp.isfinite(logliks))])


def train(
    setup: Setup, copies: Any, solver: OptaxSolver, state: FitState
) -> tuple[Problem, Networks, Maxima]:
    """Train the networks with the rest, and then finish the rest with the networks held."""
    problem, (untrained, structure) = setup.layout.problem, jax.tree.flatten(setup.networks.weights)
    start, weights = None, state.weights
    if weights is None:
        first = first_start(setup, problem, copies)
        start, trained = jax.device_get(solver.train(problem, copies, first, setup.networks))
        weights = jax.tree.leaves(trained)
    if list(map(np.shape, weights)) != list(map(np.shape, untrained)):
        raise DataError("The network given differs from the saved one in its layers.")
    networks = setup.networks.with_weights(jax.tree.unflatten(structure, weights))
    held = jax.device_get(_holding(networks, problem))
    if state.solved:
        return held, networks, Maxima(**state.solved[LIKELIHOOD])
    start = start or first_start(setup, held, copies)
    return (
        held,
        networks,
        Maxima((start,), jax.device_get(maximiser_of(held)(held, copies, start, STOPPING)), None),
    )


def solve(setup: Setup, copies: np.ndarray, request: Request) -> Maxima:
    layout, specification, solver = setup.layout, setup.specification, request.solver
    problem, final_copies = layout.problem.but(reader=None), copies * layout.final
    logistic = specification.mixture and setup.predictors[specification.mixture.part]
    maximise = maximiser_of(problem)
    # A small problem is padded on the host first.
    operands: Any = (problem, copies) if is_padded(problem) else placed((problem, copies))
    plain, device_copies = operands
    first = first_start(setup, plain, device_copies)

    # The arguments are those of a replicate, in the same form, so that replicates compile nothing.
    def climb(problem: Problem, start: ParameterValues, maximise: Maximiser = maximise) -> Solution:
        solution = maximise(problem, device_copies, start, STOPPING)
        if specification.retreats and not np.isfinite(solution.loglik):
            return maximise(
                problem, device_copies, jax.device_get(retreating(problem, device_copies, start)), STOPPING
            )
        return solution

    def chosen(problem: Problem, start: ParameterValues) -> Solution:
        if solver == "em" and specification.completion:
            return maximise_by_em(problem, device_copies, start, EM_STOPPING, specification.completion)
        return climb(problem, start, request.optax_solver or maximise)

    def explore(run: Callable[[Problem, ParameterValues], Solution]) -> Maxima:
        def ends(starts: list[ParameterValues]) -> list[Solution]:
            """In a large sample all are queued before any is read."""
            found = jax.device_get([run(plain, start) for start in starts])
            by_newton = maximise is newton and (run is climb or solver == "newton")
            return [_unless_on_a_ridge(plain, device_copies, each) for each in found] if by_newton else found

        def is_in_doubt(end: Solution) -> bool:
            return logistic is not None and other_maxima.is_worthwhile(
                problem, final_copies, logistic.part.name, end
            )

        # A pilot only saves time. Wherever the start could matter, the fit is as it would be without one.
        if solver == "newton" and (near := piloted(layout, copies, first, specification.start)):
            (solution,) = ends([near])
            if solution.status == Status.CONVERGED and not is_in_doubt(solution):
                return Maxima((first,), solution, None)
        (solution,) = ends([first])
        if not logistic or not is_in_doubt(solution):
            return Maxima((first,), solution, None)
        others = other_maxima.other_starts(problem, final_copies, specification, logistic, first)
        return _best((first, *others), [solution, *ends(others)])

    def with_errors(problem: Problem, best: Solution) -> Solution:
        if best.status > Status.DIVERGED:
            return best
        return jax.device_get(with_exact_information(problem, device_copies, best))

    if specification.readers is None:
        found = explore(chosen)
        return found if problem.since is None else found._replace(best=with_errors(plain, found.best))

    # The likelihood without the reader is far cheaper, and its maxima lie close to the wanted ones.
    near = explore(climb)
    starts = near.starts
    if near.best.status == Status.CONVERGED and near.rival is None:
        starts = (first if solver == "em" else near.best.estimate,)
    readers = specification.readers(len(problem.opens))
    for reader in readers:
        coupled, is_last = replace(plain, reader=reader), reader == readers[-1]
        if is_last or _is_fine(coupled, device_copies, near.best):
            solved = _best(starts, jax.device_get([chosen(coupled, start) for start in starts]))
            if solved.best.status != Status.IMPRECISE:
                break
    return Maxima(near.starts, with_errors(coupled, solved.best), solved.rival, readers.index(reader))


def _unless_on_a_ridge(problem: Problem, copies: PerRow, solution: Solution) -> Solution:
    """The information is from before the last step, and so shows a level ridge with a trace of curvature.

    The solver then takes the ridge for a maximum, or wanders along it. Its next steps show which it is.
    """
    again = solution
    if solution.status not in (Status.CONVERGED, Status.STEP_LIMIT):
        return solution
    if np.linalg.eigvalsh(solution.information).min(initial=np.inf) > _TRACE_OF_CURVATURE * solution.mass:
        return solution
    # The fit has compiled the first of these.
    go_on = newton if problem.efron_capacity is None else resume
    for _ in range(3):
        again = jax.device_get(go_on(problem, copies, again.estimate, _ONE_STEP))
        gain = again.last_step @ again.information @ again.last_step
        if again.status == Status.DIVERGED and abs(gain) + abs(again.loglik - solution.loglik) < same_within(
            again
        ):
            return again._replace(evaluations=solution.evaluations, last_step=0 * again.last_step)
    return solution


def _best(starts: tuple[ParameterValues, ...], ends: list[Solution]) -> Maxima:
    best = ends[0] if len(ends) == 1 else best_of(ends)
    return Maxima(starts, best, other_maxima.closest_rival(best, ends))


def _is_fine(problem: Problem, copies: PerRow, near: Solution) -> bool:
    """An end that is no maximum says nothing of where the interpolation will be needed."""
    return (
        int(near.status) != Status.CONVERGED
        or float(reading_error(problem, copies, near.estimate)) < _WANTED_ERROR
    )
