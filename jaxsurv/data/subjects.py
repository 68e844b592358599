"""Start-stop rows: which belong to one subject, and in what order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..errors import DataError
from .cells import listed
from .near_ties import TIE_TOLERANCE


@dataclass(frozen=True)
class Subjects:
    # In order of first appearance, and named after their column.
    labels: pd.Index
    number: Int[np.ndarray, " rows"]
    # The rows by subject, and within a subject by time.
    order: Int[np.ndarray, " rows"]
    # Whether a row starts later than its subject's previous one stops.
    after_gap: Bool[np.ndarray, " rows"]

    @classmethod
    def of(
        cls, ids: pd.Series, start: Float[np.ndarray, " rows"] | None, stop: Float[np.ndarray, " rows"]
    ) -> "Subjects":
        number, labels = pd.factorize(ids)
        subjects = cls(
            pd.Index(labels, name=ids.name), number, np.lexsort((stop, number)), np.zeros(len(ids), bool)
        )
        earlier, later = subjects.neighbours
        if start is None:
            advice = "Without entry=, each row starts at 0. Name the column of start times."
            subjects.refuse(later, "overlapping intervals", advice)
        else:
            pause, rounding = start[later] - stop[earlier], TIE_TOLERANCE * stop[earlier]
            advice = "Each row must start at or after the stop of the one before."
            subjects.refuse(later[pause < -rounding], "overlapping intervals", advice)
            subjects.after_gap[later] = pause > rounding
        return subjects

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def neighbours(self) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """Each row that its subject goes on from, and the row that follows it."""
        same = np.diff(self.number[self.order]) == 0
        return self.order[:-1][same], self.order[1:][same]

    @cached_property
    def first(self) -> Int[np.ndarray, " subjects"]:
        return self.order[np.diff(self.number[self.order], prepend=-1) > 0]

    @property
    def last(self) -> Int[np.ndarray, " subjects"]:
        return self.order[np.diff(self.number[self.order], append=len(self)) > 0]

    def changes(self, cells: pd.Series | np.ndarray) -> Int[np.ndarray, " changed"]:
        """The rows whose cell differs from the one in their subject's previous row."""
        codes, (earlier, later) = pd.factorize(cells)[0], self.neighbours
        return later[codes[earlier] != codes[later]]

    def name(self, rows: Int[np.ndarray, " chosen"]) -> str:
        return name_subjects(self.labels[np.unique(self.number[rows])])

    def refuse(self, rows: Int[np.ndarray, " bad"], fault: str, advice: str) -> None:
        if len(rows):
            raise DataError(f"Found {fault} in {self.name(rows)}. {advice}")


def name_subjects(labels: pd.Index) -> str:
    first = listed(map(repr, labels[:10].tolist()), len(labels))
    return f"{'subject' if len(labels) == 1 else 'subjects'} {first} of column {labels.name!r}"


def require_one_weight_each(ids: pd.Series, weights: Float[np.ndarray, " rows"]) -> None:
    number, labels = pd.factorize(ids)
    own = np.empty(len(labels))
    own[number] = weights
    if len(uneven := np.unique(number[weights != own[number]])):
        names = name_subjects(pd.Index(labels[uneven], name=ids.name))
        raise DataError(f"The weight changes within {names}. A weight belongs to the whole subject.")
