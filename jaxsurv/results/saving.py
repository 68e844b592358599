"""Write a fit to a file: its model, its inputs and its state. The package `storage` opens it again."""

import os
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..data.frames import as_frame, select_columns
from ..data.outcome import Outcome
from ..files.archive import write_archive
from ..files.values import ValueWriter
from ..fitting.fitted_model import FittedModel, natural_scale
from ..fitting.options import PenaltyFunction, Ridge

# Raise this whenever the order of slots, the padding or what an estimator saves change.
ENGINE = 1


@dataclass(frozen=True)
class FitInputs:
    """What a fit was given."""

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


def save(model: object, fitted: FittedModel, inputs: FitInputs, path: str | os.PathLike[str]) -> None:
    write, params = ValueWriter(), natural_scale(fitted.bounds, fitted.estimates)
    description = {
        "written_by": f"jaxsurv {version('jaxsurv')}",
        "model": write(model),
        "outcomes": write(list(inputs.outcomes)),
        "options": {name: write(each) for name, each in inputs.options.items()},
        "ties": [each.ties for each in fitted.outcome_fits],
        "penalty": write(inputs.penalty),
        "training_steps": inputs.training_steps,
        "params": [[*term, write(value)] for term, value in zip(fitted.terms, params, strict=True)],
        "loglik": write(fitted.loglik),
        "rows": write(inputs.frame),
        "engine": ENGINE,
    }
    description |= {name: write(each) for name, each in vars(fitted.state).items()}
    write_archive(Path(path).expanduser(), description, write.arrays)
