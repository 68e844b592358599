"""Number the strata, and find them again in new data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Int

from .cells import refuse

_ONE_STRATUM = pd.DataFrame(index=[0])


@dataclass(frozen=True)
class Strata:
    # A row for each stratum and a column for each stratifying column. Without strata: one row, no column.
    levels: pd.DataFrame

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: list[str]) -> tuple["Strata", Int[np.ndarray, " rows"]]:
        if not columns:
            return cls(_ONE_STRATUM), np.zeros(len(frame), int)
        keys = frame[columns].reset_index(drop=True)
        stratum = keys.groupby(columns, observed=True).ngroup().to_numpy()
        first = np.unique(stratum, return_index=True)[1]
        return cls(keys.iloc[first].reset_index(drop=True)), stratum

    @property
    def columns(self) -> list[str]:
        return list(self.levels.columns)

    def __len__(self) -> int:
        return len(self.levels)

    def name(self, stratum: int) -> str:
        return " & ".join(f"{column}={self.levels[column].iloc[stratum]}" for column in self.columns)

    def find(self, frame: pd.DataFrame) -> Int[np.ndarray, " rows"]:
        if not self.columns:
            return np.zeros(len(frame), int)
        keys = pd.MultiIndex.from_frame(frame[self.columns].astype(object))
        stratum = pd.MultiIndex.from_frame(self.levels.astype(object)).get_indexer(keys)
        if (stratum < 0).any():
            labels = keys.get_level_values(0) if len(self.columns) == 1 else keys.to_flat_index()
            cells = pd.Series(labels, index=frame.index, name=", ".join(self.columns))
            refuse(cells, stratum < 0, "a stratum that the fit never saw")
        return stratum


def is_fixed_by(group: Int[np.ndarray, " rows"], cells: pd.Series) -> bool:
    """Whether the cells are constant within each group."""
    codes, own = pd.factorize(cells)[0], np.empty(group.max() + 1, int)
    own[group] = codes
    return bool((own[group] == codes).all())
