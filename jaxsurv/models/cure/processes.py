"""A process of residuals among paths simulated as if the model held, and the choice between such checks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float


@dataclass(frozen=True, eq=False, repr=False)
class ModelCheck:
    """The residual process of each latency term, beside paths simulated as if the model held."""

    seed: int
    _places: pd.Index
    _terms: pd.Index
    _observed: Float[np.ndarray, "points terms"]
    _simulated: Float[np.ndarray, "paths points terms"]
    # From the terms to uncorrelated ones of unit variance.
    _basis: Float[np.ndarray, "terms terms"]

    @property
    def process(self) -> pd.DataFrame:
        """A row for each time or residual at which the process is read, and a column for each term."""
        return pd.DataFrame(self._observed, self._places, self._terms, copy=True)

    @property
    def paths(self) -> pd.DataFrame:
        """Like `process`, with a column for each ``term`` and ``path``."""
        columns = pd.MultiIndex.from_product(
            [self._terms, range(len(self._simulated))], names=["term", "path"]
        )
        values = self._simulated.transpose(1, 2, 0).reshape(len(self._places), -1)
        return pd.DataFrame(values, self._places, columns, copy=True)

    @property
    def supremum(self) -> float:
        """The process's greatest length, with the terms made uncorrelated and of unit variance."""
        return float(self._suprema(self._observed))

    @property
    def p_value(self) -> float:
        """The share of simulated suprema at or above the observed one."""
        return float(np.mean(self._suprema(self._simulated) >= self.supremum))

    @property
    def p_values(self) -> pd.Series:
        """The same test for each term alone."""
        observed, simulated = (np.abs(each).max(axis=-2) for each in (self._observed, self._simulated))
        return pd.Series((simulated >= observed).mean(axis=0), self._terms, name="p_value")

    def __repr__(self) -> str:
        return (
            f"Supremum test from {len(self._simulated):,} paths, seed {self.seed}: p = {self.p_value:.3f}. "
            f"A small value speaks against the model.\nTerm by term:\n"
            f"{self.p_values.rename_axis(None).to_string(float_format='{:.3f}'.format)}"
        )

    def _suprema(self, processes: Float[np.ndarray, "*paths points terms"]) -> Float[np.ndarray, "*paths"]:
        return np.linalg.norm(processes @ self._basis, axis=-1).max(axis=-1)

    def _excess(self) -> float:
        """Orders two checks whose p-values are equal, such as both 0."""
        return self.supremum / float(self._suprema(self._simulated).mean())


def compared(checks: dict[str, ModelCheck | None], name: str) -> pd.DataFrame:
    """A model without a check is not chosen."""
    found = {label: each for label, each in checks.items() if each is not None}
    best = max(found, key=lambda label: (found[label].p_value, -found[label]._excess()), default=None)
    rows = [
        (np.nan, np.nan, False) if each is None else (each.supremum, each.p_value, label == best)
        for label, each in checks.items()
    ]
    return pd.DataFrame(rows, pd.Index(list(checks), name=name), ["supremum", "p_value", "chosen"])
