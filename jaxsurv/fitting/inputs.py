"""What a fit was given, which a saved file holds beside its model and its state."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..data.frames import as_frame, select_columns
from ..data.outcomes import Outcome
from .options import PenaltyFunction, Ridge


@dataclass(frozen=True)
class FitInputs:
    # The columns that were read, with the rows that were then dropped.
    frame: pd.DataFrame
    outcomes: tuple[Outcome, ...]
    # Those of `fit` that describe the sample.
    options: dict[str, Any]
    penalty: Ridge | PenaltyFunction | None
    # How long any network was trained. Otherwise the solver leaves no trace in a fit.
    training_steps: int | None

    OPTIONS: ClassVar = ("weights", "strata", "missing", "sampling_weights", "cluster", "robust")

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        read: list[str],
        outcomes: tuple[Outcome, ...],
        options: dict[str, Any],
        *rest: Any,
    ) -> "FitInputs":
        per_row = {
            name: options[name]
            for name in ("weights", "sampling_weights", "cluster")
            if options[name] is not None
        }
        names = list(dict.fromkeys([*read, *(each for each in per_row.values() if isinstance(each, str))]))
        copied = {
            name: pd.Series(np.array(each), frame.index)
            for name, each in per_row.items()
            if not isinstance(each, str)
        }
        return cls(select_columns(as_frame(frame, names), names), outcomes, options | copied, *rest)
