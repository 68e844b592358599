"""A pair's whole likelihood as one problem.

Its rows are those of a margin that has a step function, in that margin's order. If both have, each subject is
there twice, and the second margin's slots follow the first's, as further strata would. Each of the two rows
then has its own margin's term and half of the dependence, and reads the other margin from its partner.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...data.layout import Layout
from ...data.padding import pad, padded_size
from ...engine.likelihood.problem import (
    JUMP,
    Observation,
    PerRow,
    RowBaselines,
    RowLikelihood,
    Rows,
    Scalar,
    StepFunction,
)
from .likelihood import SUFFIXES, Dependence, Margin, by_margin, with_suffixes

_PARTNER, _IS_FIRST = "_partner", "_is first"


@dataclass(frozen=True)
class PartnerReader:
    """It gives a row its own baseline, and its partner's baseline, jump and flag of the tail."""

    arrays, has_costly_rows = 300, True

    def __call__(self, predictors: dict[str, PerRow], steps: StepFunction, rows: Rows) -> RowBaselines:
        own, (_, in_tail, data) = rows.read(steps.cumulative), rows.given(steps)
        shared = jnp.stack([own, data.get(JUMP, jnp.ones_like(own)), 1.0 * in_tail], axis=1)
        values = jnp.column_stack([own, shared[data[_PARTNER]]])
        return RowBaselines(values, jnp.zeros_like(values).at[:, 0].set(1.0), jnp.array(0.0))


@dataclass(frozen=True)
class JointRow:
    margins: tuple[RowLikelihood, ...]
    stepped: tuple[bool, ...]
    dependence: Dependence

    def __call__(self, predictors: dict[str, Scalar], steps: Array, observation: Observation) -> Scalar:
        data, logliks, margins = observation.data, [], []
        readings = self._readings(steps, observation)
        for row, suffix, (baseline, in_tail, jump) in zip(self.margins, SUFFIXES, readings, strict=True):
            own = by_margin(data, suffix) | ({} if jump is None else {JUMP: jump})
            given = by_margin(predictors, suffix), baseline, Observation(own["exact"], in_tail, own)
            logliks.append(row(*given))
            margins.append(Margin.of(row, *given))
        dependence = self.dependence.log_ratio(margins[0], margins[1], predictors, data)
        if all(self.stepped):
            return jnp.where(data[_IS_FIRST], logliks[0], logliks[1]) + dependence / 2
        return logliks[0] + logliks[1] + dependence

    def _readings(self, steps: Array, row: Observation) -> list[tuple[Array, Array, Array | None]]:
        """Each margin's step function, its flag of the tail, and under the grouped rule its jump."""
        jump = row.data.get(JUMP)
        if not all(self.stepped):
            return [(steps, row.in_tail & each, jump if each else None) for each in self.stepped]
        return [
            (
                jnp.where(is_own, steps[0], steps[1]),
                jnp.where(is_own, row.in_tail, steps[3] > 0),
                None if jump is None else jnp.where(is_own, jump, steps[2]),
            )
            for is_own in (row.data[_IS_FIRST], ~row.data[_IS_FIRST])
        ]


def joint_layout(paired: Layout, margins: Sequence[Layout]) -> Layout:
    """``paired`` is the dependence's own. The rules of two step functions must agree."""
    blocks = [each for each in margins if each.problem.stepped] or [paired]
    source, count = np.concatenate([each.source for each in blocks]), len(paired.source)
    rows = padded_size(len(source))
    # A spare row repeats the last, so that its likelihood can be evaluated.
    subject = np.pad(source, (0, rows - len(source)), "edge")

    def arranged(layout: Layout, named: dict[str, Any]) -> dict[str, Any]:
        place = layout.places()[1][subject]
        return {name: np.asarray(each)[place] for name, each in named.items()}

    def stacked(arrays: Any) -> Any:
        return pad(np.concatenate([np.asarray(each)[:count] for each in arrays]), rows)

    own, problems = paired.problem, [each.problem for each in blocks]
    designs = arranged(paired, own.designs) | with_suffixes(
        *(arranged(each, each.problem.designs) for each in margins)
    )
    data = arranged(paired, own.data) | with_suffixes(
        *(arranged(each, each.problem.data | {"exact": each.problem.exact}) for each in margins)
    )
    if len(blocks) == 2:
        is_first = np.arange(rows) < count
        first, second = (each.places()[1][subject] for each in blocks)
        data |= {_IS_FIRST: is_first, _PARTNER: np.where(is_first, second + count, first).astype(np.int32)}
    assert isinstance(own.row, Dependence)
    stepped = tuple(each.problem.stepped for each in margins)
    problem = problems[0].but(
        **{
            name: stacked(getattr(each, name) for each in problems) for name in ("weight", "exact", "on_slot")
        },
        slot=stacked(each.slot + k * len(problems[0].opens) for k, each in enumerate(problems)),
        opens=np.concatenate([each.opens for each in problems]),
        designs=designs,
        data=data,
        row=JointRow(tuple(each.problem.row for each in margins), stepped, own.row),
        reader=PartnerReader() if len(blocks) == 2 else None,
        formulas=(),
    )
    return replace(paired, problem=problem, source=source, final=stacked(each.final for each in blocks))
