"""Choose the rows of a fit, and read their response, weights and strata."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..errors import DataError, warn
from .cells import is_missing, name_rows, read_numbers, refuse, require_columns
from .factors import warn_of_odd_levels
from .frames import Table, as_frame, select_columns
from .misreadings import warn_of_pooling, warn_of_reversed_flag, warn_of_unread_limits
from .outcome import Outcome, Response
from .sorting import rising_order
from .strata import Strata, is_fixed_by
from .subjects import Subjects, require_one_weight_each
from .units import Units

# A column's name, or a value for each row.
Weights = str | npt.ArrayLike | None


@dataclass(frozen=True)
class Sample:
    frame: pd.DataFrame
    response: Response
    # A row stands for `copies` subjects, each of weight `weight`. Whole-number weights are copies.
    copies: Float[np.ndarray, " rows"]
    weight: Float[np.ndarray, " rows"]
    strata: Strata
    stratum: Int[np.ndarray, " rows"]
    incomplete: int
    weightless: int
    # None if each row is a subject of its own.
    subjects: Subjects | None
    units: Units
    # Whether there are negative values or a limit of 0, so that 0 is a value like any other.
    crosses_zero: bool
    # Of any outcomes after the first.
    other_responses: tuple[Response, ...]
    # Among the table's rows.
    used: Bool[np.ndarray, " table"]

    @property
    def final(self) -> Bool[np.ndarray, " rows"]:
        """The rows that end their subject's follow-up."""
        final = np.ones(len(self.frame), bool)
        if self.subjects is not None:
            final[self.subjects.neighbours[0]] = False
        return final

    @cached_property
    def by_time(self) -> Int[np.ndarray, " rows"]:
        return rising_order(self.response.time)

    @cached_property
    def frequency(self) -> Float[np.ndarray, " rows"]:
        return self.copies * self.weight

    def is_fixed_by_stratum(self, cells: pd.Series) -> bool:
        return is_fixed_by(self.stratum, cells)

    def share_of(self, rows: Bool[np.ndarray, " rows"]) -> float:
        """Among the subjects."""
        return float(np.average(rows, weights=self.frequency * self.final))


def read_sample(
    data: Table,
    outcomes: Sequence[Outcome],
    covariates: Sequence[str],
    weights: Weights,
    strata: str | Sequence[str] | None,
    missing: str,
    fractions_warn: bool = True,
    *,
    sampling_weights: Weights = None,
    cluster: Weights = None,
    robust: bool = False,
) -> Sample:
    """The response is the first outcome's, on the rows that are complete for all."""
    outcome = outcomes[0]
    stratifiers = [] if strata is None else [strata] if isinstance(strata, str) else list(strata)
    if not all(isinstance(name, str) for name in stratifiers):
        raise TypeError("strata= must be the name of a column, or a list of names.")
    given = {"weights": weights, "sampling_weights": sampling_weights, "cluster": cluster}
    regressors = [*covariates, *stratifiers]
    names = list(dict.fromkeys([*(name for each in outcomes for name in each.columns), *regressors]))
    frame = as_frame(data, [*names, *(value for value in given.values() if isinstance(value, str))])
    require_columns(frame, names)
    if len(frame) == 0:
        raise DataError("The data has no rows.")
    cells = {name: _cells_of(frame, name, value) for name, value in given.items() if value is not None}
    table, frame = frame, with_plain_cells(select_columns(frame, names), outcomes)

    needed = needed_cells(frame, outcomes, regressors) + list(cells.values())
    complete = complete_rows(needed, len(frame), missing, "Dropped")
    if not complete.any():
        raise DataError("No row is complete: each has a missing value in a column that the model needs.")
    ids = None if outcome.id is None else frame[outcome.id]
    frequency, sampling = (_read_weights(cells.get(name), complete, ids) for name in list(given)[:2])
    used = complete & (frequency > 0) & (sampling > 0)
    if not used.any():
        raise DataError("Every row has a weight or a sampling weight of 0.")
    if not used.all():
        frame, frequency, sampling = frame[used], frequency[used], sampling[used]

    for name in stratifiers:
        warn_of_odd_levels(frame[name])
    response, ones = outcome.read(frame), np.ones(len(frame))
    whole = bool((frequency == np.round(frequency)).all())
    if not whole and len(cells) > 1:
        raise DataError(
            f"With {list(cells)[1]}=, weights= must be whole numbers, which count repeated rows. "
            "Give any other weights as sampling_weights=."
        )
    if not whole and fractions_warn:
        warn(
            "The weights are not all whole numbers. The standard errors read them as frequencies; "
            "if they are sampling weights, give them as sampling_weights= instead."
        )
    copies, weight = (frequency, ones) if whole else (ones, frequency)
    subjects = None if outcome.id is None else Subjects.of(frame[outcome.id], response.entry, response.time)
    if cluster is None:
        units = Units.of(frame.index, copies, weight, subjects)
    else:
        units = Units.of_clusters(cells["cluster"][used], copies, subjects)
    if sampled := sampling_weights is not None:
        # Their scale means nothing, and the checks of a fit take a total weight for a sample's size.
        sampling /= sampling.max()
        weight = sampling / np.average(sampling, weights=copies)
    explicit = robust or units.clustered
    sample = Sample(
        frame,
        response,
        copies,
        weight,
        *Strata.of(frame, list(dict.fromkeys(stratifiers))),
        incomplete=int((~complete).sum()),
        weightless=int((complete & ~used).sum()),
        subjects=subjects,
        units=replace(units, sampled=sampled, robust=explicit or sampled, explicit=explicit),
        crosses_zero=outcome.signed and bool(response.crosses_zero),
        other_responses=tuple(each.read(frame) for each in outcomes[1:]),
        used=used,
    )
    for each, own in zip(outcomes, (response, *sample.other_responses), strict=True):
        warn_of_reversed_flag(each, own)
        warn_of_unread_limits(table, used, each, own)
    warn_of_pooling(table, used, outcome, regressors, sample.stratum)
    return sample


def complete_rows(
    columns: Sequence[pd.Series], rows: int, missing: str, consequence: str
) -> Bool[np.ndarray, " rows"]:
    """The rows with no missing value. The others are refused, or their ``consequence`` is warned of."""
    incomplete, counts = np.zeros(rows, bool), []
    for cells in columns:
        absent = is_missing(cells)
        if missing == "raise":
            refuse(cells, absent, "missing values", "Pass missing='drop' to leave such rows out.")
        if absent.any():
            incomplete |= absent
            counts.append(f"{absent.sum():,} in {cells.name!r}")
    if counts:
        warn(
            f"{consequence} {incomplete.sum():,} of {rows:,} rows with missing values ({', '.join(counts)}): "
            f"{name_rows(columns[0], incomplete, values=False)}."
        )
    return ~incomplete


def with_plain_cells(frame: pd.DataFrame, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    for each in outcomes:
        frame = each.with_plain_cells(frame)
    return frame


def needed_cells(frame: pd.DataFrame, outcomes: Sequence[Outcome], regressors: list[str]) -> list[pd.Series]:
    needed = [cells for each in outcomes for cells in each.needed(frame)]
    return list({cells.name: cells for cells in [*needed, *(frame[name] for name in regressors)]}.values())


def _cells_of(frame: pd.DataFrame, argument: str, given: Weights) -> pd.Series:
    if isinstance(given, str):
        require_columns(frame, [given])
        return frame[given]
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        raise DataError(f"{argument}= is a Series whose index differs from the data's. Align it first.")
    values = np.asarray(given)
    if values.shape != (len(frame),):
        raise DataError(f"{argument}= has shape {values.shape}, but the data has {len(frame):,} rows.")
    return pd.Series(values, index=frame.index, name=argument)


def _read_weights(
    cells: pd.Series | None, complete: Bool[np.ndarray, " rows"], ids: pd.Series | None
) -> Float[np.ndarray, " rows"]:
    weights = np.ones(len(complete))
    if cells is None:
        return weights
    weights[complete] = read_numbers(cells[complete])
    refuse(cells, weights < 0, "negative weights")
    if not weights[complete].any():
        raise DataError(f"Column {cells.name!r} gives every row weight 0.")
    if ids is not None:
        require_one_weight_each(ids[complete], weights[complete])
    return weights


def product_of_weights(frame: pd.DataFrame, columns: list[str]) -> Float[np.ndarray, " rows"]:
    weights = np.ones(len(frame))
    for name in columns:
        weights *= (own := read_numbers(frame[name]))
        refuse(frame[name], own < 0, "negative weights")
    return weights
