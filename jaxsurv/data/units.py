"""What is independent in a sample: its rows, its subjects or its clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import DataError, warn
from .subjects import Subjects

# With fewer clusters than this, intervals from a sandwich or a bootstrap cover visibly too seldom.
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Units:
    """Resampling draws these, and a sandwich sums over them."""

    labels: pd.Index
    # None if each row is a unit.
    number: Int[np.ndarray, " rows"] | None
    # How many independent copies of each unit the sample holds.
    copies: Float[np.ndarray, " units"]
    # The copies of each row in one copy of its unit.
    within: Float[np.ndarray, " rows"] | float = 1.0
    # A fractional frequency. A resample keeps it with its unit, and a sandwich reads it as so many copies.
    fraction: Float[np.ndarray, " units"] | float = 1.0
    clustered: bool = False
    # Whether the rows have sampling weights.
    sampled: bool = False
    # Whether a sandwich was asked for, or is needed.
    robust: bool = False
    # Whether it was asked for by name, or by clusters. A likelihood's is then R's, with no correction.
    explicit: bool = False

    @classmethod
    def of(
        cls,
        labels: pd.Index,
        copies: Float[np.ndarray, " rows"],
        fraction: Float[np.ndarray, " rows"],
        subjects: Subjects | None,
    ) -> "Units":
        if subjects is None:
            return cls(labels, None, copies, fraction=fraction)
        first = subjects.first
        return cls(subjects.labels, subjects.number, copies[first], fraction=fraction[first])

    @classmethod
    def of_clusters(
        cls, cells: pd.Series, copies: Float[np.ndarray, " rows"], subjects: Subjects | None
    ) -> "Units":
        if subjects is not None:
            advice = "All of a subject's rows belong to one cluster."
            subjects.refuse(subjects.changes(cells), f"a change of the cluster {cells.name!r}", advice)
        number, labels = pd.factorize(cells)
        if len(labels) < 2:
            raise DataError(
                f"Column {cells.name!r} has one cluster only, so nothing shows how clusters vary."
            )
        if len(labels) < _FEW_CLUSTERS:
            warn(
                f"Column {cells.name!r} has only {len(labels)} clusters. With so few, standard errors are "
                "too small and intervals cover too seldom. Those of fit.jackknife() suffer least."
            )
        return cls(pd.Index(labels, name=cells.name), number, np.ones(len(labels)), copies, clustered=True)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def noun(self) -> str:
        return "cluster" if self.clustered else "row" if self.number is None else "subject"

    @property
    def one_copy(self) -> Float[np.ndarray, " units"]:
        """As a share of a unit. A fractional frequency of 2.5 holds two and a half."""
        return np.broadcast_to(1 / np.maximum(self.fraction, 1.0), len(self))

    def to_rows(self, copies: np.ndarray) -> Float[np.ndarray, "*replicates rows"]:
        """From the copies of each unit to those of each row."""
        return self.within * (copies if self.number is None else copies[..., self.number])

    def total(self, per_copy: Float[np.ndarray, "values rows"]) -> Float[np.ndarray, "values units"]:
        """The transpose of `to_rows`."""
        if self.number is None:
            return per_copy
        sums = [np.bincount(self.number, self.within * each, len(self)) for each in per_copy]
        return np.reshape(sums, (len(per_copy), len(self)))

    def squares(self, influence: Float[np.ndarray, "values units"]) -> Float[np.ndarray, "values values"]:
        """The plain sandwich."""
        root = influence * np.sqrt(self.copies / self.fraction)
        return root @ root.T
