"""Whether one fit's model is a special case of another's, on the same data."""

import numpy as np

from ..engine.bounds import Squared
from ..engine.likelihood.paths import PathReader
from ..engine.likelihood.predictors import unconstrained
from ..engine.likelihood.problem import OFFSET, Problem
from .fitted_model import FittedModel

# As a fraction of a column's length.
_SPANNED = 1e-6


def freed_at_zero(smaller: FittedModel, larger: FittedModel) -> int:
    """How many of the larger's parameters the smaller holds on their boundary. Refuses fits not nested."""
    small, large = smaller.likelihood.problem, larger.likelihood.problem
    if _form(small) != _form(large):
        raise ValueError(
            "The fits are of different models, or differ in their copula or their transformation's family. "
            "The test needs one model with fewer and more terms. Against Logarithmic(), give 'ph' as "
            "Logarithmic(0). For a copula's theta or a RowModel's parameter, use profile_conf_int."
        )
    if not _same_subjects(smaller, larger) and any(
        isinstance(each.reader, PathReader) for each in (small, large)
    ):
        raise ValueError("The fits differ in id=, so they join the rows into different subjects.")
    # A value that is held is data, under the name of the part that would estimate it.
    freed = {part for part in small.data if _width(large, part) > _width(small, part) == 0}
    pairs = [(smaller.arranged_copies, larger.arranged_copies), (smaller.layout.source, larger.layout.source)]
    pairs += [
        (getattr(small, name), getattr(large, name)) for name in ("weight", "exact", "slot", "since", "opens")
    ]
    if not (smaller.labels.equals(larger.labels) and all(np.array_equal(*pair) for pair in pairs)):
        raise ValueError(
            f"The fits differ in their rows ({len(smaller.labels):,} and {len(larger.labels):,}), outcomes, "
            "weights or strata. Drop incomplete rows first, and fit both to one table, in one order."
        )
    # Whether rows are read as paths follows from the covariates, and changes no likelihood.
    for name in (small.data.keys() & large.data.keys()) - freed - set(map(OFFSET.format, small.designs)):
        if not np.array_equal(small.data[name], large.data[name]):
            raise ValueError(
                f"The fits differ in their {name.lstrip('_')}, so neither is a special case of the other."
            )
    for part, design in small.designs.items():
        if design.shape[1] and not (
            _width(large, part) and _spans(np.asarray(large.designs[part]), np.asarray(design))
        ):
            raise ValueError(f"The fits are not nested: the larger lacks a term of the other's {part} part.")
    for part in small.designs:
        own, other = (np.asarray(each.data.get(OFFSET.format(part), 0.0)) for each in (small, large))
        gap = own - other
        if gap.any() and not (_width(large, part) and _spans(np.asarray(large.designs[part]), gap[:, None])):
            raise ValueError(
                f"The fits are not nested: their {part} parts differ in an offset that is no term of the "
                "larger."
            )
    if len(smaller.terms) == len(larger.terms):
        raise ValueError("The fits have the same terms, so there is nothing to test.")
    roots = {
        part for (part, _), each in zip(larger.terms, larger.bounds, strict=True) if isinstance(each, Squared)
    }
    return sum(int(small.data[part][0] == 0) for part in freed & roots)


def _form(problem: Problem) -> tuple[object, ...]:
    """What fixes the likelihood, besides the data."""
    interpolated = problem.reader is not None and not isinstance(problem.reader, PathReader)
    return unconstrained(problem.row), interpolated, problem.efron_capacity is None, problem.grouping is None


def _same_subjects(one: FittedModel, other: FittedModel) -> bool:
    if one.subjects is None or other.subjects is None:
        return one.subjects is other.subjects
    return np.array_equal(one.subjects.number, other.subjects.number)


def _width(problem: Problem, part: str) -> int:
    return problem.designs[part].shape[1] if part in problem.designs else 0


def _spans(large: np.ndarray, small: np.ndarray) -> bool:
    left = small - large @ np.linalg.lstsq(large, small, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= _SPANNED * np.linalg.norm(small, axis=0)).all())
