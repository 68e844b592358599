"""What became of one group."""

from typing import Any, NamedTuple

import pandas as pd


class GroupResult(NamedTuple):
    # Its value in each column that makes the groups.
    key: tuple[Any, ...]
    label: str
    rows: pd.DataFrame
    outcome: Any
    # It has a fit, or else the reason why not.
    fit: Any
    failure: str
    warnings: tuple[str, ...]

    @property
    def status(self) -> str:
        return "not fitted" if self.fit is None else "converged" if self.fit.converged else "not converged"
