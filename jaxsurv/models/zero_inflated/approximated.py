"""The approximated likelihood of Grouwels (2015, section 3.1), for a part named ``hazard``.

A censored row's chance ``1 - exp(-g * Lambda)`` becomes the sum, over the jumps below its limit, of the terms
that exact values have: ``g * jump_l * exp(-g * Lambda_l)``.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ...engine.likelihood.completion import Completed, PerJump, UnknownGroup
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import PerRow, RowBaselines, Rows, StepFunction
from ...engine.likelihood.recurrences import sum_up_to
from .interpolation import Interpolation

# Once a risk times the smallest jump passes this, the sum is 0 to the last digit.
_SPENT = 40.0
_SMALLEST_LOG_RISK = -300.0
# Many jumps are small jumps, whose sums are near a closed form and leave less to interpolate.
_MANY_JUMPS = 5000
_NODES, _NODES_FOR_MANY_JUMPS = (48, 192), (16, 48, 192)


@dataclass(frozen=True)
class ApproximatedReader:
    """Gives the baseline at which the exact chance is the approximated one, so the row is unchanged."""

    nodes: int

    arrays, has_costly_rows = 570, False

    def __call__(self, predictors: dict[str, PerRow], steps: StepFunction, rows: Rows) -> RowBaselines:
        assert rows.reading is not None
        slot, censored = rows.reading, ~rows.observation.exact & (rows.weight != 0)
        risk = _risk(predictors, steps, censored)
        nodes = Interpolation.of(risk, steps.cumulative, slot, censored, self.nodes)
        hazards = nodes.risks[None] * steps.cumulative[:, None]
        chances = -jnp.expm1(-hazards)
        # The sum falls short of the exact chance by little, so the shortfall is what is interpolated.
        # Dividing by a factor that vanishes with the chance keeps the digits of small chances.
        shortfall = chances - sum_up_to(nodes.risks[None] * steps.sizes[:, None] * (1 - chances), steps.opens)
        table = shortfall * (1 + 1 / jnp.where(hazards > 0, hazards, 1.0))

        hazard = risk * steps.cumulative[slot]
        chance = -jnp.expm1(-hazard) - nodes.at_rows(table) * hazard / (1 + hazard)
        equivalent = -jnp.log1p(-jnp.where(censored & (chance > 0), jnp.minimum(chance, 1 - 1e-15), 0.0))
        inverse_risk = jnp.exp(-jnp.clip(predictors["hazard"], _SMALLEST_LOG_RISK, -_SMALLEST_LOG_RISK))
        stepped = rows.read(steps.cumulative)
        values = jnp.where(censored, equivalent * inverse_risk, stepped)
        error = jnp.where(censored, nodes.error(table), 0.0).max()
        return RowBaselines(values, values / jnp.where(stepped > 0, stepped, 1.0), error)


def readers(slots: int) -> tuple[ApproximatedReader, ...]:
    return tuple(map(ApproximatedReader, _NODES_FOR_MANY_JUMPS if slots > _MANY_JUMPS else _NODES))


def complete(objective: Objective, point: Point) -> Completed:
    """The E-step (equations 3.2 and 3.3), in which a censored row's value is missing too."""
    rows, steps, predictors = objective.rows, objective.steps(point), objective.predictors(point)
    assert rows.reading is not None
    assert isinstance(objective.reader, ApproximatedReader)
    slot, exact = rows.reading, rows.observation.exact
    censored = ~exact & (rows.weight != 0)
    risk = _risk(predictors, steps, censored)
    # These sums are interpolated whole, with no closed form taken out, so they need more nodes.
    nodes = Interpolation.of(risk, steps.cumulative, slot, censored, 2 * objective.reader.nodes)
    terms = steps.sizes[:, None] * jnp.exp(-nodes.risks[None] * steps.cumulative[:, None])
    # Times the risk these terms are at most 1. A factor of at least the risk does the same without vanishing.
    unit = 1 / steps.cumulative.max()
    terms, share = terms * (nodes.risks[None] + unit), jnp.where(censored, risk / (risk + unit), 0.0)

    def summed(values: PerJump) -> PerRow:
        return share * nodes.at_rows(sum_up_to(terms * values[:, None], steps.opens))

    chance, per_jump = jax.vjp(summed, jnp.ones_like(steps.sizes))
    zero, positive = jax.nn.sigmoid(predictors["zero"]), jax.nn.sigmoid(-predictors["zero"])
    posterior = positive / (zero + positive * chance)
    events = jnp.where(exact, 1.0, posterior * chance)

    def exposure(sizes: PerJump) -> PerRow:
        cumulative = sum_up_to(sizes, steps.opens)
        return jnp.where(exact, cumulative[slot], posterior * summed(cumulative))

    expected_rows = UnknownGroup("zero", "hazard").complete_rows(objective, 1 - events, events)
    return Completed(expected_rows, exposure, objective.jumps.mass + per_jump(rows.weight * posterior)[0])


def _risk(predictors: dict[str, PerRow], steps: StepFunction, censored: Bool[Array, " rows"]) -> PerRow:
    smallest = jax.lax.stop_gradient(jnp.where(steps.sizes > 0, steps.sizes, jnp.inf).min())
    return jnp.exp(
        jnp.clip(
            jnp.where(censored, predictors["hazard"], 0.0), _SMALLEST_LOG_RISK, jnp.log(_SPENT / smallest)
        )
    )
