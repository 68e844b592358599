"""A fit whose derivatives come from the implicit function theorem, and not from the solver's steps."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from ...data.cells import listed
from ...data.design import INTERCEPT
from ...data.outcomes import Outcome
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.penalties import Naming
from ...engine.likelihood.problem import Scalar
from ...engine.solvers.direction import inverse_information
from ...engine.solvers.multistart import maximiser_of
from ...engine.solvers.optimizers import OptaxSolver
from ...engine.solvers.solution import Status
from ..options import Request, Ridge
from ..penalty import own_penalty, ridge_penalty, spread_of
from ..solving import STOPPING, optax_solver_of, retreating
from ..specification import THETA, Specification, is_hidden
from .inputs import ArrayReader, Inputs
from .setup import Named, Plan, TracedSetup, set_up

Flat = Float[Array, " values"]


class ArrayFit(NamedTuple):
    """A tree of arrays. Unless it has ``converged``, every number and every derivative is NaN."""

    # By part and term, in the data's units.
    params: Named
    se: Named | None
    # Without any penalty.
    loglik: Scalar
    # The cumulative baseline that each row reads, at covariates of 0.
    baseline: Float[Array, "rows *baselines"] | None
    converged: Bool[Array, ""]


def fit_arrays(
    specification: Specification,
    outcome: Outcome,
    arrays: Mapping[str, Any],
    *,
    reads_zeros: bool,
    weights: Any,
    strata: Any,
    constants: Mapping[str, Any],
    request: Request,
    se: bool,
) -> ArrayFit:
    _require_traceable(specification, outcome, strata is not None, request)
    reading = ArrayReader(arrays)
    held = _held(specification, constants, reading)
    inputs, places = reading.inputs(specification, outcome, reads_zeros, weights, strata)
    setup = set_up(Plan.of(specification, places), inputs, held)
    penalty = _penalty(request, setup.report.naming, inputs)
    setup = setup._replace(problem=replace(setup.problem, penalty=penalty))
    return _solve(
        setup, inputs.is_valid, se, specification.copula is not None, optax_solver_of(request.solver)
    )


@partial(jax.jit, static_argnums=(2, 3, 4))
def _solve(
    setup: TracedSetup, is_valid: Array, se: bool, retreats: bool, optax_solver: OptaxSolver | None
) -> ArrayFit:
    problem, copies, start, report = setup
    held_problem, held_copies = jax.lax.stop_gradient((problem, copies))
    start = retreating(held_problem, held_copies, start) if retreats else start
    solution = jax.lax.stop_gradient(
        (optax_solver or maximiser_of(problem))(held_problem, held_copies, start, STOPPING)
    )
    held, objective = Objective.of(held_problem, held_copies), Objective.of(problem, copies)
    reached, unravel = ravel_pytree(held.point(solution.estimate))
    inverse = inverse_information(held, unravel(reached))

    def score(flat: Flat) -> Flat:
        return ravel_pytree(jax.grad(objective.loglik)(unravel(flat)))[0]

    def solve(times: Callable[[Flat], Flat], vector: Flat) -> Flat:
        """With the Hessian, which ``times`` multiplies by."""
        return jax.lax.custom_linear_solve(
            times, vector, lambda _, each: -ravel_pytree(inverse(unravel(each)))[0], symmetric=True
        )

    root = jax.lax.custom_root(score, reached, lambda _, found: found, solve)
    point: Point = unravel(root)

    def params_at(flat: Flat) -> Named:
        return report.params(objective.by_part(unravel(flat).coefficients))

    params, errors = params_at(root), None
    if se:
        slopes = jax.jacrev(lambda flat: ravel_pytree(params_at(flat))[0])(root)
        hessian_times = jax.linearize(score, root)[1]
        errors = ravel_pytree(params)[1](
            jax.lax.map(lambda each: jnp.sqrt(-each @ solve(hessian_times, each)), slopes)
        )
    converged = is_valid & (solution.status == Status.CONVERGED)
    loglik = objective.loglik(point) + objective.penalty_at(point.coefficients)
    results = params, errors, loglik, report.baseline(objective, point)
    # A product, so that the derivatives are spoilt too.
    return ArrayFit._make(
        (*jax.tree.map(lambda each: each * jnp.where(converged, 1.0, jnp.nan), results), converged)
    )


def _require_traceable(
    specification: Specification, outcome: Outcome, has_strata: bool, request: Request
) -> None:
    obstacles = {
        "a Network": any(part.network for part in specification.parts),
        "method='mal'": specification.readers is not None,
        "ties='efron'": specification.rules.efron,
        "id=": outcome.id is not None,
        "solver='em'": request.solver == "em",
        "strata= unless every baseline is a step function": has_strata
        and (any(specification.laws) or not specification.laws),
    }
    if found := [name for name, holds in obstacles.items() if holds]:
        raise ValueError(f"fit_arrays cannot honour {found[0]}. Use fit.")


def _held(specification: Specification, constants: Mapping[str, Any], reading: ArrayReader) -> dict[str, Any]:
    copula, held = specification.copula, dict(specification.held)
    known = [name for name in held if not is_hidden(name)] + ["tau"] * (copula is not None)
    for name, value in constants.items():
        if name not in known:
            raise ValueError(
                f"constants= has {name!r}, and this model holds {listed(map(repr, known)) or 'none'}."
            )
        if jnp.ndim(value):
            raise ValueError(
                f"constants[{name!r}] must be one number; found shape {jnp.shape(value)}. Use jax.vmap."
            )
        held[name] = jnp.asarray(value, float)
    bounds = {each.parameter: (0.0, jnp.inf) for each in specification.transforms}
    if copula is not None:
        if {"tau", THETA} <= constants.keys():
            raise ValueError("Give theta or tau, not both.")
        bounds[THETA] = copula.bounds
        if "tau" in constants:
            held[THETA] = copula._traced_theta(held["tau"]) * jnp.where(
                abs(held.pop("tau")) < 1, 1.0, jnp.nan
            )
    for name in held:
        if isinstance(held[name], jax.Array):
            lower, upper = bounds.get(name, (-jnp.inf, jnp.inf))
            inside = jnp.isfinite(held[name]) & (lower <= held[name]) & (held[name] <= upper)
            reading.refuse(~inside[None], f"constants= puts {name} outside its range")
    return {name: jnp.asarray(value, float) for name, value in held.items()}


def _penalty(request: Request, naming: Naming, inputs: Inputs) -> Any:
    if not isinstance(ridge := request.penalty, Ridge):
        return ridge and own_penalty(ridge, naming, {})
    scales = {}
    for part, places in naming.places:
        design = inputs.designs[part]
        is_slope = jnp.arange(design.shape[1]) != dict(places).get(INTERCEPT, -1)
        # A constant column's spread has no derivative.
        varying = jnp.where(is_slope, design, jnp.arange(len(design))[:, None])
        scales[part] = is_slope * (spread_of(varying.T, inputs.weights) if ridge.standardize else 1.0)
    return ridge_penalty(ridge, naming, scales, {})
