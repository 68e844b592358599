"""Split a fit's rows into groups, and find the subjects whose mean curve is each group's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.cells import holds_labels
from ..data.outcome import Outcome
from ..data.sample import complete_rows
from ..errors import DataError, warn
from ..models.truncation.npmle import efron_petrosian
from ..results.averages import Population
from .canvas import MOST_LINES
from .internals import ObservedRows, PlottedOutcome

PerRow = Float[np.ndarray, " rows"]
# The chance that nothing has happened to each row by each time.
Survival = Callable[[pd.DataFrame, np.ndarray], Float[np.ndarray, "rows times"]]

# Numbers with more distinct values than this are cut into thirds.
FEW_VALUES = 5
_MOST_PROFILES, _ENTRY_TIMES, _ROWS_AT_ONCE = 1000, 200, 20_000


@dataclass(frozen=True)
class Group:
    label: str
    # The model's curve is the mean of these rows' curves, with these shares.
    profiles: pd.DataFrame
    shares: Float[np.ndarray, " profiles"]
    # The data behind it. New rows have none.
    rows: pd.DataFrame | None = None
    weights: PerRow | None = None
    # All its subjects, of which the profiles may be only some.
    population: Population | None = None


def of_new_rows(new: pd.DataFrame, covariates: list[str]) -> list[Group]:
    """Rows are named by their index if it says anything, and otherwise by the covariates that differ."""
    if not 0 < len(new) <= MOST_LINES:
        raise ValueError(
            f"new has {len(new):,} rows, and a plot holds from 1 to {MOST_LINES} curves. "
            "To compare the model with a table of outcomes, pass that as data=."
        )
    differing = [name for name in covariates if new[name].nunique(dropna=False) > 1] or covariates
    is_named = new.index.name is not None or new.index.dtype.kind not in "iu" or not differing

    def label(row: int) -> str:
        if is_named:
            return str(new.index[row])
        return ", ".join(f"{name} = {_shown(new[name].iloc[row])}" for name in differing)

    return [Group(label(row), new[covariates].iloc[[row]], np.ones(1)) for row in range(len(new))]


def of_data(margin: PlottedOutcome, data: ObservedRows, by: str | None, survival: Survival) -> list[Group]:
    rows, weights, are_fitted = data
    response, covariates = margin.outcome.read(rows), margin.covariates
    subject, first = subjects_of(margin.outcome, rows)
    starts = rows.iloc[first]
    if changing := _changing_columns(rows[covariates], first[subject]):
        warn(f"The model's curves hold {', '.join(map(repr, changing))} at each subject's first value.")
    # The nonparametric estimate is of the whole population, in which one who is seldom seen stands for many.
    counts = weights[first]
    if margin.outcome.is_windowed:
        windows: Any = margin.outcome
        counts = (
            counts
            / (
                margin.fit if are_fitted else efron_petrosian(rows, windows, weights=weights)
            ).selection.to_numpy()
        )
    elif response.entry is not None and response.entry[first].any():
        counts = counts / _chance_of_entering(starts[covariates], response.entry[first], survival)

    labels, group = ([""], np.zeros(len(first), int)) if by is None else _split(starts[by])
    groups, middle = [], np.median(response.end)
    for number, label in enumerate(labels):
        subjects, own = group == number, group[subject] == number
        profiles, shares = _profiles(starts.loc[subjects, covariates], counts[subjects], survival, middle)
        places = first[subjects] if are_fitted else None
        population = Population(
            starts.loc[subjects, covariates], counts[subjects] / counts[subjects].sum(), places
        )
        groups.append(Group(label, profiles, shares, rows[own], weights[own], population))
    return groups


def subjects_of(
    outcome: Outcome, rows: pd.DataFrame
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " subjects"]]:
    """The number of each row's subject, and each subject's earliest row."""
    if outcome.id is None:
        return np.arange(len(rows)), np.arange(len(rows))
    subject = pd.factorize(rows[outcome.id])[0]
    order = np.lexsort((outcome.read(rows).time, subject))
    return subject, order[np.diff(subject[order], prepend=-1) > 0]


def _changing_columns(rows: pd.DataFrame, first: Int[np.ndarray, " rows"]) -> list[str]:
    """``first`` has the first row of each row's subject."""
    codes = {str(name): pd.factorize(cells)[0] for name, cells in rows.items()}
    return [name for name, own in codes.items() if (own != own[first]).any()]


def _split(cells: pd.Series) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """A missing cell is in group -1."""
    known = complete_rows([cells], len(cells), "drop", "The plot leaves out")
    group, cells, name = np.full(len(cells), -1), cells[known], cells.name
    if cells.dtype.kind in "iuf" and cells.nunique() > FEW_VALUES:
        values = cells.to_numpy(float)
        cuts = np.quantile(values, [1 / 3, 2 / 3], method="inverted_cdf")
        # A value that most rows share is a group, whether it is the lowest or the highest.
        cuts = np.minimum(cuts, values[values < values.max()].max())
        group[known] = np.searchsorted(np.unique(cuts), values)
        ranges = pd.Series(values).groupby(group[known]).agg(["min", "max"]).to_numpy()
        return [f"{name} = {' to '.join(map(_shown, np.unique(ends)))}" for ends in ranges], group
    is_text = holds_labels(cells) and not isinstance(cells.dtype, pd.CategoricalDtype)
    group[known], levels = pd.factorize(cells.astype(str) if is_text else cells, sort=True)
    if not 0 < len(levels) <= MOST_LINES:
        raise DataError(
            f"Column {name!r} has {len(levels):,} values, and a plot holds from 1 to {MOST_LINES} groups."
        )
    return [f"{name} = {_shown(level)}" for level in levels], group


def _shown(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)


def _chance_of_entering(rows: pd.DataFrame, entry: PerRow, survival: Survival) -> PerRow:
    """With many distinct entries, each is moved back to the nearest of a few."""
    times = np.unique(entry)
    if len(times) > _ENTRY_TIMES:
        times = np.unique(np.quantile(entry, np.linspace(0, 1, _ENTRY_TIMES), method="lower"))
    place, chance = np.searchsorted(times, entry, side="right") - 1, np.empty(len(entry))
    for start in range(0, len(entry), _ROWS_AT_ONCE):
        chunk = slice(start, start + _ROWS_AT_ONCE)
        chance[chunk] = np.take_along_axis(survival(rows.iloc[chunk], times), place[chunk, None], 1)[:, 0]
    return np.where((entry > 0) & (chance > 0), chance, 1.0)


def _profiles(
    rows: pd.DataFrame, counts: PerRow, survival: Survival, time: float
) -> tuple[pd.DataFrame, Float[np.ndarray, " profiles"]]:
    """The distinct rows, or if they are many, some that are evenly spaced by their survival at ``time``."""
    if rows.columns.empty:
        return rows.iloc[:1], np.ones(1)
    number = rows.groupby(list(rows.columns), observed=True, sort=False).ngroup().to_numpy()
    rows = rows.iloc[np.unique(number, return_index=True)[1]]
    shares = np.bincount(number, counts / counts.sum())
    if len(rows) <= _MOST_PROFILES:
        return rows, shares
    order = np.argsort(survival(rows, np.array([time]))[:, 0])
    places = np.searchsorted(np.cumsum(shares[order]), (np.arange(_MOST_PROFILES) + 0.5) / _MOST_PROFILES)
    chosen, repeats = np.unique(order[places], return_counts=True)
    return rows.iloc[chosen], repeats / _MOST_PROFILES
