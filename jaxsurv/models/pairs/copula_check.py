"""Test a pair's copula by the parametric bootstrap.

The non-zero pairs are counted in a table of their margins' deciles. A non-detect is spread over the cells
that it could be in, as the fit would have it. The copula's own table is raked to the same margins.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...data.measurements import left_censored
from ...engine.cellwise import cellwise
from ...engine.inference.workers import collect
from ...engine.likelihood.problem import OFFSET
from ...engine.solvers.solution import Status
from ...errors import ConvergenceWarning, DataError, keeping_warnings, require_count, warn
from ...fitting.options import FitState, Request
from ...results.saving import FitInputs
from .fitting import FittedPair
from .likelihood import SUFFIXES, Margin, by_margin, with_suffixes, zero_cells
from .simulation import Simulator

Table = Float[np.ndarray, "cells cells"]

_CELLS, _RAKINGS = 10, 100
_EDGES = np.linspace(0, 1, _CELLS + 1)
_TINY = 1e-300
_VALUE, _FLAG = "_simulated value", "_simulated flag"
# Frequencies become rows.
_MOST_ROWS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class CopulaTest:
    """The ``statistic`` is the non-zero pairs' count times the mean squared gap of two cumulative tables."""

    statistic: float
    p_value: float
    _excess: pd.DataFrame

    @property
    def excess(self) -> pd.DataFrame:
        """How many more non-zero pairs there are than the copula expects, by the deciles of the margins."""
        return self._excess.copy()

    def __repr__(self) -> str:
        return (
            f"Test of the copula by the parametric bootstrap: Cramer-von Mises {self.statistic:.4g}, "
            f"p = {self.p_value:.3g}. A small value speaks against the copula."
        )


def check_copula(
    model: Any, fitted: FittedPair, inputs: FitInputs, n: int, seed: int, progress: bool | None
) -> CopulaTest:
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    if obstacle := _obstacle(fitted):
        raise ValueError(f"This fit has no test of its copula: {obstacle}")
    frame = inputs.rows.iloc[np.repeat(np.arange(len(fitted.copies)), fitted.copies.astype(int))]
    with keeping_warnings():
        simulator = Simulator.of(fitted, frame := frame.reset_index(drop=True))
    outcomes = [left_censored(_VALUE + each, censored=_FLAG + each) for each in SUFFIXES]
    model, options = replace(model, method="two_stage"), inputs.options | {"weights": None, "robust": False}
    request = Request(state=FitState(fitted.state.encodings))

    def refitted(number: int) -> float:
        drawn = simulator.draw(np.random.default_rng([seed, number]))
        columns = with_suffixes(*({_VALUE: value, _FLAG: flag} for value, flag in drawn))
        with keeping_warnings(), suppress(DataError):
            again = model._fit_table(frame.assign(**columns), outcomes, options, request)._fitted
            if again.status <= Status.DIVERGED:
                return _statistic(*_tables(again))
        return np.nan

    tried = collect(partial(map, refitted), n, n, None, "copula test", progress)
    if not (simulated := [each for each in tried.values() if np.isfinite(each)]):
        raise ValueError("None of the simulated samples could be fitted, so the copula cannot be tested.")
    if lost := len(tried) - len(simulated):
        warn(f"Of {len(tried):,} simulated samples, {lost:,} failed, and are left out.", ConvergenceWarning)
    statistic = _statistic(*(tables := _tables(fitted)))
    p_value = (1 + sum(each >= statistic for each in simulated)) / (1 + len(simulated))
    first, second = (pd.RangeIndex(1, _CELLS + 1, name=each.outcome_name) for each in fitted.margins)
    return CopulaTest(statistic, p_value, pd.DataFrame(tables[0] - tables[1], first, second))


def _obstacle(fitted: FittedPair) -> str:
    if fitted.status > Status.DIVERGED:
        return f"it did not converge ({fitted.status.label})."
    if fitted.units.clustered or fitted.units.sampled:
        return "its samples are of independent rows, with no clusters or sampling weights."
    if (fitted.weight_of_copy != 1).any() or (fitted.copies % 1).any():
        return "its samples need frequencies that are whole numbers."
    if fitted.copies.sum() > _MOST_ROWS:
        return f"it simulates at most {_MOST_ROWS:,} subjects."
    return ""


def _statistic(observed: Table, expected: Table) -> float:
    return float(((observed - expected).cumsum(axis=0).cumsum(axis=1) ** 2).mean() / observed.sum())


def _tables(fitted: FittedPair) -> tuple[Table, Table]:
    """The observed counts, and the expected."""
    problem, copies, estimate = fitted.second_stage
    association, own = fitted.association, slice(len(fitted.copies))
    data = {name: np.asarray(each)[own] for name, each in problem.data.items() if each is not None}
    given = {part: design[own] @ estimate.coefficients[part] for part, design in problem.designs.items()}
    given |= {part: each + data.get(OFFSET.format(part), 0.0) for part, each in given.items()}
    theta = (
        data["theta"]
        if "theta" in association.held
        else association.bounds("theta").constrain(given["theta"])
    )
    distinct, place = np.unique(theta, return_inverse=True)
    corners = association.copula.cdfs(_EDGES[:, None], _EDGES, distinct[:, None, None])
    chances = np.diff(np.diff(corners, axis=1), axis=2).clip(_TINY)
    chances = chances[place] if len(distinct) > 1 else np.broadcast_to(chances, (len(place), _CELLS, _CELLS))

    first, second = (Margin(**by_margin(data, suffix)) for suffix in SUFFIXES)
    across, along = _coverage(first), _coverage(second)
    both, first_only, second_only, neither = cellwise(
        zero_cells, first.zero_odds, second.zero_odds, given["psi"] + data["psi"]
    )
    joined = np.einsum("ra,rab,rb->r", across, chances, along)
    with_zeros = ~first.exact * (both * ~second.exact + first_only * along.mean(axis=1))
    with_zeros += ~second.exact * second_only * across.mean(axis=1)
    weight = copies[own] * neither / np.maximum(neither * joined + with_zeros, _TINY)
    observed = np.einsum("r,ra,rab,rb->ab", weight, across, chances, along)
    expected = np.einsum("r,rab->ab", copies[own] * neither, chances)
    for axis in (0, 1) * _RAKINGS:
        expected *= observed.sum(axis, keepdims=True) / expected.sum(axis, keepdims=True).clip(_TINY)
    return observed, expected


def _coverage(margin: Margin) -> Float[np.ndarray, "rows cells"]:
    """How much of each decile a row allows. A detected value's are on any scale."""
    at = -np.expm1(-np.asarray(margin.hazard))
    low, high = np.where(margin.exact, at, 0.0), at
    if margin.rise is not None and margin.in_tail is not None:
        high = np.where(margin.in_tail, 1.0, -np.expm1(-margin.hazard - margin.rise * margin.exact))
    shares = np.diff(_EDGES.clip(low[:, None], high[:, None]), axis=1) * _CELLS
    is_point = np.asarray(margin.exact) & ~shares.any(axis=1)
    shares[is_point, (at[is_point] * _CELLS).astype(int).clip(max=_CELLS - 1)] = 1.0
    return shares
