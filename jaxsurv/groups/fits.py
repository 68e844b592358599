"""`fit_groups`, and what it returns."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.cells import is_missing, listed, require_columns
from ..data.factors import warn_of_odd_levels
from ..data.frames import Table, as_frame
from ..data.misreadings import mixed_units
from ..data.outcome import Outcome, with_columns
from ..data.sample import complete_rows, with_plain_cells
from ..engine.inference.workers import collect
from ..errors import ConvergenceWarning, DataError, keeping_warnings, warn
from ..fitting.options import Request
from ..models.model import Model
from ..results.fit import BaseFit
from .condition import parse_condition
from .group import GroupResult


@dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Mapping[Hashable, Any]):
    """A mapping from each group that could be fitted to its fit. With several columns a key is a tuple."""

    _results: dict[Hashable, GroupResult]
    _by: list[str]
    # The call in words, and the warnings that concern the whole table.
    _call: str
    _remarks: list[str]

    def __getitem__(self, key: Hashable) -> Any:
        if (result := self._results[key]).fit is None:
            raise KeyError(f"{result.label} could not be fitted: {result.failure}")
        return result.fit

    def __iter__(self) -> Iterator[Hashable]:
        return (key for key, each in self._results.items() if each.fit is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def status(self) -> pd.DataFrame:
        """For every group: ``rows``, ``status``, the ``reason`` for any failure, and ``warnings``."""
        lines = [
            (len(each.rows), each.status, each.failure, each.warnings) for each in self._results.values()
        ]
        return pd.DataFrame(lines, self._index(list(self._results)), ["rows", "status", "reason", "warnings"])

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The fits' summaries as one table, by group, part and term."""
        if not self:
            raise ValueError("No group could be fitted. status gives the reasons.")
        tables = {key: fit.summary(level).to_frame() for key, fit in self.items()}
        return pd.concat(tables, names=[*(self._by or ["group"]), "part", "term"])

    def report(self, path: str | os.PathLike[str], level: float = 0.95) -> None:
        """Write one HTML page, which needs no other file, with each group's figures, curves and warnings."""
        from .page import write_page

        write_page(path, list(self._results.values()), self._by, self._call, self._remarks, level)

    def __repr__(self) -> str:
        table = self.status.assign(warnings=lambda each: each["warnings"].map(len))
        reasons = [f"{each.label}: {each.failure}" for each in self._results.values() if each.failure]
        return "\n".join([table.drop(columns="reason").to_string(), *reasons])

    def _index(self, keys: list[Any]) -> pd.Index:
        if len(self._by) > 1:
            return pd.MultiIndex.from_tuples(keys, names=self._by)
        return pd.Index(keys, name=(self._by or ["group"])[0])


def fit_groups(
    model: Model[Any],
    frame: Table,
    outcome: Outcome | Sequence[Outcome],
    by: str | Sequence[str] | None = None,
    *,
    where: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> GroupFits:
    """Fit a model to each group of a table's rows. A group that cannot be fitted does not stop the others.

    Parameters
    ----------
    model, frame, outcome, **options
        As in ``model.fit``. Weights and clusters must be names of columns.
    by : str or list of str, optional
        The columns whose values make the groups. Without any there is one group, ``"all"``.
    where : str, optional
        A condition on the rows, such as ``"year >= 2020 and site in (A, B)"``. It is never run as code.
    progress : bool, optional
        Whether to show a bar. By default a long job does, on a terminal or in a notebook.

    Returns
    -------
    GroupFits
        The fits by group. Each group's own warnings are kept in its ``status``, and not issued.
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as Cox('age'); found {model!r}.")
    names = [] if by is None else [by] if isinstance(by, str) else list(dict.fromkeys(by))
    for name in ("weights", "sampling_weights", "cluster"):
        if not isinstance(options.get(name), str | None):
            raise TypeError(f"For groups, {name}= must be the name of a column.")
    outcomes = model._read_outcomes(
        outcome, Request.of(options.get("solver", "newton"), options.get("penalty"))
    )
    with keeping_warnings() as remarks:
        groups = _split(frame, outcomes, names, where, options.get("missing", "drop"))
    for remark in remarks:
        warn(remark)

    def fitted(numbers: range) -> Iterator[GroupResult]:
        for number in numbers:
            key, rows = groups[number]
            label = ", ".join(f"{name} = {each}" for name, each in zip(names, key, strict=True))
            with keeping_warnings() as warnings:
                try:
                    fit, failure = _fit_one(model, rows, outcome, outcomes[0], options, bool(names)), ""
                except DataError as problem:
                    fit, failure = None, str(problem)
            yield GroupResult(
                key, label or "All rows", rows, outcome, fit, failure, tuple(dict.fromkeys(warnings))
            )

    results = collect(fitted, len(groups), len(groups), None, "fit of groups", progress).values()
    _tell_of(list(results))
    named = (f"{name}={each!r}" for name, each in ({"by": by, "where": where} | options).items() if each)
    call = f"fit_groups({', '.join([repr(model), '...', repr(outcome), *named])})"
    keyed = {each.key if len(names) > 1 else (*each.key, "all")[0]: each for each in results}
    return GroupFits(keyed, names, call, remarks)


def _tell_of(results: list[GroupResult]) -> None:
    """A fault that every group has is one of the call."""
    failed, doubtful = ([each for each in results if getattr(each, name)] for name in ("failure", "warnings"))
    if len(failed) == len(results) and len({each.failure for each in failed}) == 1:
        raise DataError(failed[0].failure)
    for what, chosen in {"could not be fitted": failed, "gave warnings": doubtful}.items():
        if chosen:
            labels = listed(repr(each.label) for each in chosen)
            warn(f"Of {len(results):,} groups, {len(chosen):,} {what}: {labels}.", ConvergenceWarning)


def rows_where(table: Table, condition: str | None) -> pd.DataFrame:
    frame = as_frame(table)
    if condition is None:
        return frame
    if not (chosen := parse_condition(condition)(frame)).any():
        raise DataError(f"No row meets the condition {condition!r}.")
    return frame[chosen]


def _split(
    table: Table, outcomes: Sequence[Outcome], by: list[str], where: str | None, missing: str
) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    needed = [*by, *(name for each in outcomes for name in each.columns)]
    require_columns(frame := as_frame(rows_where(table, where), needed), needed)
    if frame.empty:
        raise DataError("The data has no rows.")
    if not by:
        return [((), frame)]
    # What a blank flag or a date means may show only in another group's rows. A missing flag must stay so.
    frame = with_plain_cells(frame, outcomes)
    for each in outcomes:
        blank = np.any([is_missing(frame[name]) for name in each.flags.values()], axis=0)
        frame = with_columns(frame, [frame[each.columns[0]].mask(blank)] if blank.any() else [])
    frame = frame[complete_rows([frame[name] for name in by], len(frame), missing, "No group has")]
    if frame.empty:
        raise DataError(f"No row has a value of {listed(map(repr, by))}.")
    for name in by:
        warn_of_odd_levels(frame[name])
    return [(tuple(map(_plain, key)), rows) for key, rows in frame.groupby(by, observed=True)]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _fit_one(
    model: Model[Any],
    rows: pd.DataFrame,
    outcome: Any,
    first: Outcome,
    options: dict[str, Any],
    is_one_of_many: bool,
) -> BaseFit:
    # Among many groups a warning is easily missed. Strata may keep the units apart, and the fit then judges.
    if is_one_of_many and options.get("strata") is None:
        for message in mixed_units(rows, np.ones(len(rows), bool), first, np.zeros(len(rows), int)):
            raise DataError(message)
    fit: BaseFit = model.fit(rows, outcome, **options)
    return fit
