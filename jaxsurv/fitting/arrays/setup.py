"""From traced inputs to a problem, and from a point of that problem back to the user's units."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...data.design import INTERCEPT
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.penalties import Naming, Place
from ...engine.likelihood.problem import LEFT, TIME, ParameterValues, PerRow, Problem, Scalar
from ...engine.likelihood.start import log_rates_by
from ...engine.likelihood.weibull import FLAGS, WeibullPredictors, WeibullRow
from ..setup import with_constants
from ..specification import Specification, is_hidden
from ..weibull import WeibullAxis
from .inputs import Inputs
from .layout import Basis, Slots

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
            for name in ("row", "start", "parts", "scaling", "laws", "rules", "mixture")
        ]
        estimated = [(name, each, type(each.bounds)) for name, each in specification.estimated.items()]
        return cls(specification, tuple(places.items()), (*form, *estimated))


class UserUnits(eqx.Module):
    naming: Naming
    # Times a part's coefficients, what centring took out of its predictor.
    to_zero: dict[str, Float[Array, " _terms"]]
    # For each Weibull baseline, the mean logarithm of its exact values.
    centres: dict[int, Scalar]
    scaling: tuple[str, ...] = eqx.field(static=True)
    laws: tuple[WeibullPredictors | None, ...] = eqx.field(static=True)
    rows: int = eqx.field(static=True)

    def params(self, coefficients: dict[str, Array]) -> Named:
        named = self.naming(coefficients)
        for law in filter(None, self.laws):
            shape, level = jnp.exp(coefficients[law.log_shape][0]), coefficients[law.level][0]
            shift = (self._at_centre(coefficients, law.number) - level) / shape
            scale = jnp.exp(self.centres[law.number] + (-shift if law.reversed else shift))
            named[law.part(len(self.laws))] = {"shape": shape, "scale": scale}
        return named

    def baseline(self, objective: Objective, point: Point) -> Float[Array, "rows *baselines"] | None:
        """What each row is given, but at covariates of 0."""
        coefficients, rows, columns = objective.by_part(point.coefficients), objective.rows, []
        for k, law in enumerate(self.laws):
            if law:
                values = law.at(coefficients, jnp.array(False), rows.observation.data)[0]
            else:
                sizes = objective.steps(point).cumulative
                infinite = jnp.cumsum(objective.infinite)
                opened = jax.lax.cummax(jnp.where(objective.jumps.opens, infinite - objective.infinite, 0))
                values = jnp.where(infinite > opened, jnp.inf, sizes)[rows.reading]
                values = values if values.ndim == 1 else values[:, k]
            scaled = jnp.where(jnp.isinf(values), 1.0, values) * jnp.exp(-self._at_centre(coefficients, k))
            columns.append(jnp.where(jnp.isinf(values), jnp.inf, scaled)[: self.rows])
        return None if not columns else columns[0] if len(columns) == 1 else jnp.stack(columns, 1)

    def _at_centre(self, coefficients: dict[str, Array], baseline: int) -> Scalar:
        return self.to_zero[self.scaling[baseline]] @ coefficients[self.scaling[baseline]]


class TracedSetup(NamedTuple):
    problem: Problem
    copies: PerRow
    start: ParameterValues
    report: UserUnits


@partial(jax.jit, static_argnums=0)
def set_up(plan: Plan, inputs: Inputs, held: dict[str, Scalar]) -> TracedSetup:
    specification, rows = replace(plan.specification, held=held), len(inputs.time)
    laws, flags = specification.laws, inputs.exact.reshape(rows, -1)
    # A row without weight is absent, and so has no derivative in its weight either.
    weights = jnp.where(inputs.weights > 0, inputs.weights, 0.0)
    censored = jnp.average(~flags[:, 0], weights=weights)
    bases, designs, start = {}, {}, {}
    for part, (_, places) in zip(specification.parts, plan.places, strict=True):
        intercept: Any = dict(places).get(INTERCEPT)
        basis = bases[part.name] = Basis.of(inputs.designs[part.name], intercept, part.on_baseline)
        designs[part.name] = (inputs.designs[part.name] - basis.centre) @ basis.basis
        is_intercept = jnp.arange(len(basis.centre)) == (-1 if intercept is None else intercept)
        start[part.name] = jnp.where(is_intercept, specification.start_intercept(part, censored, jnp), 0.0)
    start |= {name: jnp.array([each.start]) for name, each in specification.estimated.items()}
    axes = [
        _weibull_axis(law, inputs.time, (flags[:, law.number] | _informs(inputs, specification)) * weights)
        for law in laws
        if law
    ]
    for axis in axes:
        designs |= dict.fromkeys((axis.law.level, axis.law.log_shape), jnp.ones((rows, 1)))
        start |= axis.start(jnp)

    problem, copies = _problem(specification, inputs._replace(designs=designs, weights=weights), axes)
    problem = with_constants(problem, specification, jnp)
    first = jax.lax.stop_gradient(
        ParameterValues(start, log_rates_by(specification.start, *jax.lax.stop_gradient((problem, copies))))
    )
    shown = tuple((name, places) for name, places in plan.places if not is_hidden(name))
    naming = Naming({name: bases[name].to_user for name, _ in shown}, shown, specification.parameter_names)
    to_zero = {name: bases[name].centre @ bases[name].basis for name in specification.scaling}
    centres: Any = {axis.law.number: axis.centre[0] for axis in axes}
    return TracedSetup(
        problem, copies, first, UserUnits(naming, to_zero, centres, specification.scaling, laws, rows)
    )


def _informs(inputs: Inputs, specification: Specification) -> Array:
    """Left-censored rows that place a Weibull law, as current-status data have no others."""
    return inputs.left & (not specification.censors_left)


def _weibull_axis(law: WeibullPredictors, time: PerRow, weights: PerRow) -> WeibullAxis:
    logs, weights = jax.lax.stop_gradient((jnp.log(jnp.where(time > 0, time, 1.0)), weights * (time > 0)))
    centre = jnp.average(logs, weights=weights)
    moments: Any = (
        centre[None],
        jnp.sqrt(jnp.average((logs - centre) ** 2, weights=weights))[None],
        None,
        None,
    )
    return WeibullAxis(law, *moments)


def _problem(specification: Specification, inputs: Inputs, axes: list[WeibullAxis]) -> tuple[Problem, PerRow]:
    laws, rules, weight = specification.laws, specification.rules, jnp.ones(len(inputs.time))
    if inputs.entry is not None:
        # Dividing by the chance of surviving to entry is a row censored there, with negative weight.
        weight = jnp.concatenate([weight, jnp.where(inputs.entry > 0, -1.0, 0.0)])
        stops = inputs._replace(is_valid=None)  # type: ignore[arg-type]
        entries = stops._replace(time=inputs.entry, exact=jnp.zeros_like(inputs.exact))
        inputs = jax.tree.map(lambda *each: jnp.concatenate(each), stops, entries)
    time, exact, data = inputs.time, inputs.exact, inputs.data | {TIME: inputs.time, LEFT: inputs.left}
    for axis in axes:
        data |= axis.data(time, 0, jnp)
    if axes and len(laws) > 1:
        data[FLAGS], exact = exact, exact.any(axis=1) if all(laws) else exact[:, laws.index(None)]
    stepped, slots = not all(laws), Slots(jnp.zeros(len(time), jnp.int32), exact, jnp.ones(1, bool))
    if stepped:
        jumps = exact.reshape(len(time), -1).any(axis=1) | (inputs.left & rules.loose_jumps)
        slots = Slots.of(time, jumps, inputs.strata, rules)
    problem = Problem(
        inputs.designs,
        weight,
        exact,
        *slots,
        data,
        row=WeibullRow(specification.row, laws) if axes else specification.row,
        stepped=stepped,
        jump_at_origin=rules.jump_at_origin,
        loose_jumps=rules.loose_jumps,
    )
    return problem, inputs.weights
