"""From traced inputs to a problem, and from a point of that problem back to the user's units."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...data.design import INTERCEPT
from ...data.layout import TracedSample
from ...data.whitening import COLLINEAR, CONSTANT
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.penalties import Naming, Place
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ...engine.likelihood.start import log_rates_by
from ...engine.likelihood.weibull import WeibullPredictors
from ..setup import lay_out_model
from ..specification import Specification, is_hidden
from ..weibull import WeibullAxis
from .inputs import Inputs

Named = dict[str, dict[str, Array]]


@dataclass(frozen=True)
class Plan:
    """What fixes the compiled programs. Titles and held values do not."""

    specification: Specification = field(compare=False)
    places: tuple[tuple[str, tuple[Place, ...]], ...]
    form: tuple[Any, ...]

    @classmethod
    def of(cls, specification: Specification, places: dict[str, tuple[Place, ...]]) -> "Plan":
        form = [
            getattr(specification, name)
            for name in ("row", "start", "parts", "scaling", "weibulls", "rules", "side", "mixture")
        ]
        estimated = [(name, each, type(each.bounds)) for name, each in specification.estimated.items()]
        return cls(specification, tuple(places.items()), (*form, *estimated))


class Basis(NamedTuple):
    """As a `Whitening`, held constant under differentiation. It is NaN for constant or collinear columns."""

    centre: Float[Array, " terms"]
    basis: Float[Array, "terms terms"]
    to_user: Float[Array, "terms terms"]

    @classmethod
    def of(cls, design: Float[Array, "rows terms"], is_intercept: Any, on_baseline: bool) -> "Basis":
        design, terms = jax.lax.stop_gradient(design), design.shape[1]
        if not terms:
            return cls(jnp.zeros(0), jnp.zeros((0, 0)), jnp.zeros((0, 0)))
        centre = jnp.where(is_intercept, 0.0, design.mean(axis=0)) * (on_baseline | is_intercept.any())
        moments = (design - centre).T @ (design - centre) / len(design)
        spread = jnp.sqrt(jnp.diag(moments))
        correlation = moments / jnp.outer(spread, spread)
        is_usable = (spread > CONSTANT * abs(centre)).all() & (
            jnp.linalg.eigvalsh(correlation)[0] >= COLLINEAR
        )
        basis = (
            jnp.where(is_usable, jnp.linalg.inv(jnp.linalg.cholesky(correlation)).T, jnp.nan)
            / spread[:, None]
        )
        return cls(centre, basis, basis - jnp.outer(is_intercept, centre @ basis))


class UserUnits(eqx.Module):
    naming: Naming
    # Times a part's coefficients, what centring took out of its predictor.
    to_zero: dict[str, Float[Array, " _terms"]]
    # For each Weibull baseline, the mean logarithm of its exact values.
    centres: dict[int, Scalar]
    scaling: tuple[str, ...] = eqx.field(static=True)
    weibulls: tuple[WeibullPredictors | None, ...] = eqx.field(static=True)
    # Where each of the user's rows is among the problem's.
    place: Int[Array, " rows"]

    def params(self, coefficients: dict[str, Array]) -> Named:
        named = self.naming(coefficients)
        for weibull in filter(None, self.weibulls):
            shape, level = jnp.exp(coefficients[weibull.log_shape][0]), coefficients[weibull.level][0]
            shift = (self._at_centre(coefficients, weibull.number) - level) / shape
            scale = jnp.exp(self.centres[weibull.number] + (-shift if weibull.reversed else shift))
            named[weibull.part(len(self.weibulls))] = {"shape": shape, "scale": scale}
        return named

    def baseline(self, objective: Objective, point: Point) -> Float[Array, "rows *baselines"] | None:
        """What each row is given, but at covariates of 0."""
        coefficients, rows, columns = objective.by_part(point.coefficients), objective.rows, []
        for k, weibull in enumerate(self.weibulls):
            if weibull:
                values = weibull.at(coefficients, jnp.array(False), rows.observation.data)[0]
            else:
                sizes = objective.steps(point).cumulative
                infinite = jnp.cumsum(objective.infinite)
                opened = jax.lax.cummax(jnp.where(objective.jumps.opens, infinite - objective.infinite, 0))
                # A grouped value is given the baseline before its own jump.
                assert rows.reading is not None
                slot = rows.reading if rows.crosses is None else rows.reading + rows.observation.exact
                values = jnp.where(infinite > opened, jnp.inf, sizes)[slot]
                values = values if values.ndim == 1 else values[:, k]
            scaled = jnp.where(jnp.isinf(values), 1.0, values) * jnp.exp(-self._at_centre(coefficients, k))
            columns.append(jnp.where(jnp.isinf(values), jnp.inf, scaled)[self.place])
        return None if not columns else columns[0] if len(columns) == 1 else jnp.stack(columns, 1)

    def _at_centre(self, coefficients: dict[str, Array], baseline: int) -> Scalar:
        return self.to_zero[self.scaling[baseline]] @ coefficients[self.scaling[baseline]]


class TracedSetup(NamedTuple):
    problem: Problem
    copies: PerRow
    start: ParameterValues
    units: UserUnits


@partial(jax.jit, static_argnums=0)
def set_up(plan: Plan, inputs: Inputs, held: dict[str, Scalar]) -> TracedSetup:
    specification, rows = replace(plan.specification, held=held), len(inputs.weights)
    weibulls, response = specification.weibulls, inputs.response
    # A row without weight is absent, and so has no derivative in its weight either.
    weights = jnp.where(inputs.weights > 0, inputs.weights, 0.0)
    censored = jnp.average(~response.exact, weights=weights)
    bases, designs, start = {}, {}, {}
    for part, (_, places) in zip(specification.parts, plan.places, strict=True):
        is_intercept = np.arange(inputs.designs[part.name].shape[1]) == dict(places).get(INTERCEPT, -1)
        basis = bases[part.name] = Basis.of(inputs.designs[part.name], is_intercept, part.on_baseline)
        designs[part.name] = (inputs.designs[part.name] - basis.centre) @ basis.basis
        start[part.name] = jnp.where(is_intercept, specification.start_intercept(part, censored, jnp), 0.0)
    start |= {name: jnp.array([each.start]) for name, each in specification.estimated.items()}
    axes = [_weibull_axis(weibull, response, specification.side, weights) for weibull in weibulls if weibull]
    for axis in axes:
        designs |= dict.fromkeys((axis.weibull.level, axis.weibull.log_shape), jnp.ones((rows, 1)))
        start |= axis.start(jnp)

    layout: Any = lay_out_model(
        TracedSample(response, inputs.strata), specification, designs, inputs.data, axes
    )
    problem, copies = layout.problem, layout.arrange(weights)
    place = jnp.zeros(rows, int).at[layout.source].add(jnp.arange(len(copies)) * layout.final)
    log_rates = log_rates_by(specification.start, *jax.lax.stop_gradient((problem, copies)))
    shown = tuple((name, places) for name, places in plan.places if not is_hidden(name))
    naming = Naming({name: bases[name].to_user for name, _ in shown}, shown, specification.parameter_names)
    to_zero = {name: bases[name].centre @ bases[name].basis for name in specification.scaling}
    centres: Any = {axis.weibull.number: axis.centre[0] for axis in axes}
    units = UserUnits(naming, to_zero, centres, specification.scaling, weibulls, place)
    return TracedSetup(problem, copies, jax.lax.stop_gradient(ParameterValues(start, log_rates)), units)


def _weibull_axis(weibull: WeibullPredictors, response: Any, side: str, weights: PerRow) -> WeibullAxis:
    time, placing = response.time, response.competing if weibull.number else response.exact
    # Current-status data have only their left-censored rows to place the law.
    weights *= placing | (response.left & (side == "either"))
    logs, weights = jax.lax.stop_gradient((jnp.log(jnp.where(time > 0, time, 1.0)), weights * (time > 0)))
    centre = jnp.average(logs, weights=weights)
    moments: Any = centre[None], jnp.average((logs - centre) ** 2, weights=weights)[None] ** 0.5, None, None
    return WeibullAxis(weibull, *moments)
