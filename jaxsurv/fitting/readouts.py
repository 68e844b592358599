"""The covariance of the solver's coefficients and some cumulative values, of the same kind as the fit's."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.padding import pad
from ..engine.inference.estimator import Readout
from .fitted_outcome import FittedOutcome

Covariance = Float[np.ndarray, "values values"]

_FEWEST_READOUTS = 16
# Of the covariances that are solved for at once.
_MOST_CELLS = 10_000_000


class Wanted(NamedTuple):
    """Multiples of one stratum's cumulative values. They follow the coefficients."""

    stratum: int
    slot: Int[np.ndarray, " values"]
    multiple: Float[np.ndarray, " values"]


def covariance_with(fitted: FittedOutcome, wanted: Wanted) -> Covariance:
    readout = _after_terms(fitted, wanted.slot, wanted.multiple)
    if fitted.has_sandwich:
        return fitted.sandwich(_influence(fitted, readout))
    return fitted.covariance_of(in_usual_size(readout))[: len(readout.slot), : len(readout.slot)]


def covariances_with(fitted: FittedOutcome, wanted: Sequence[Wanted]) -> Iterator[Covariance]:
    """For strata that are apart. One solve serves a value in each, so each costs its own rows."""
    width = max(len(each.slot) for each in wanted)
    size = max(_MOST_CELLS // max(width * (width + len(fitted.solution.information)), 1), 1)
    for first in range(0, len(wanted), size):
        yield from _together(fitted, wanted[first : first + size], width)


def _together(fitted: FittedOutcome, wanted: Sequence[Wanted], width: int) -> Iterator[Covariance]:
    """A value moves with the coefficients along its path, and besides as its own stratum's rows move it."""
    terms, strata = len(fitted.solution.information), 1 << (len(wanted) - 1).bit_length()
    slot = pad(np.array([pad(each.slot, width) for each in wanted]), strata)
    multiple = pad(np.array([pad(each.multiple, width) for each in wanted]), strata)
    summed, every = (
        _after_terms(fitted, slot.T, multiple.T),
        _after_terms(fitted, slot.ravel(), multiple.ravel()),
    )
    cross = fitted.covariance_of(in_usual_size(summed), in_usual_size(every))[
        : terms + width, : terms + slot.size
    ]
    paths = np.linalg.solve(cross[:terms, :terms], cross[:terms, terms:]).reshape(terms, strata, width)
    if fitted.has_sandwich:
        influence = _influence(fitted, summed)
        influence[terms:] -= paths.sum(axis=1).T @ influence[:terms]
        blocks = _sandwiches(fitted, influence, [each.stratum for each in wanted])
    else:
        own = cross[terms:, terms:].reshape(width, strata, width) - np.tensordot(
            cross[terms:, :terms], paths, 1
        )
        blocks = ((cross[:terms, :terms], np.zeros((terms, width)), own[:, k]) for k in range(len(wanted)))
    for each, path, (of_terms, mixed, held) in zip(wanted, paths.swapaxes(0, 1), blocks, strict=False):
        moves = np.eye(terms + len(each.slot), terms + width)
        moves[terms:, :terms] = path.T[: len(each.slot)]
        yield moves @ np.block([[of_terms, mixed], [mixed.T, (held + held.T) / 2]]) @ moves.T


def _sandwiches(fitted: FittedOutcome, influence: np.ndarray, strata: list[int]) -> Iterator[tuple[Any, ...]]:
    """Of the coefficients, between them and a stratum's values with the coefficients held, and of those."""
    units, terms = fitted.units, len(fitted.solution.information)
    scale, within = np.sqrt(units.copies / units.fraction), np.broadcast_to(units.within, len(fitted.stratum))
    on_terms = units.total(influence[:terms]) * scale
    of_terms, members = on_terms @ on_terms.T, pd.Series(fitted.stratum).groupby(fitted.stratum).indices
    for rows in (np.asarray(members[stratum]) for stratum in strata):
        own, place = np.unique(rows if units.number is None else units.number[rows], return_inverse=True)
        on_values = np.zeros((len(own), len(influence) - terms))
        np.add.at(on_values, place, (influence[terms:, rows] * within[rows]).T)
        on_values *= scale[own, None]
        yield of_terms, on_terms[:, own] @ on_values, on_values.T @ on_values


def _after_terms(fitted: FittedOutcome, slot: Any, multiple: Any) -> Readout:
    terms = len(fitted.solution.information)
    slot, multiple = (
        np.concatenate([np.zeros((terms, *each.shape[1:]), each.dtype), each]) for each in (slot, multiple)
    )
    combinations: Any = np.eye(len(slot), terms)
    return Readout(combinations, slot, multiple)


def in_usual_size(readout: Readout) -> Readout:
    """So that other times seldom compile."""
    size = max(_FEWEST_READOUTS, 1 << (len(readout.slot) - 1).bit_length())
    return Readout(*(pad(each, size) for each in readout))


def _influence(fitted: FittedOutcome, readout: Readout) -> Float[np.ndarray, "values rows"]:
    """As many at a time as there are coefficients, by their program."""
    values, size = len(readout.slot), max(readout.combinations.shape[1], 1)
    padded = [pad(each, values + -values % size) for each in readout]
    influence = np.empty((len(padded[0]), len(fitted.labels)))
    for first in range(0, values, size):
        block = Readout(*(each[first : first + size] for each in padded))
        influence[first : first + size] = fitted.solver_influence(block)
    return influence[:values]
