"""Write a fit to a file: its model, its inputs and its state. The package `storage` opens it again."""

import os
from importlib.metadata import version
from pathlib import Path

from ..files.archive import write_archive
from ..files.values import ValueWriter
from ..fitting.fitted_model import FittedModel, natural_scale
from ..fitting.inputs import FitInputs

# Raise this whenever the order of slots, the padding or what an estimator saves change.
ENGINE = 1


def save(model: object, fitted: FittedModel, inputs: FitInputs, path: str | os.PathLike[str]) -> None:
    write, params = ValueWriter(), natural_scale(fitted.bounds, fitted.estimates)
    description = {
        "written_by": f"jaxsurv {version('jaxsurv')}",
        "model": write(model),
        "outcomes": write(list(inputs.outcomes)),
        "options": {name: write(each) for name, each in inputs.options.items()},
        "penalty": write(inputs.penalty),
        "training_steps": inputs.training_steps,
        "params": [[*term, write(value)] for term, value in zip(fitted.terms, params, strict=True)],
        "loglik": write(fitted.loglik),
        "rows": write(inputs.frame),
        "engine": ENGINE,
    }
    description |= {name: write(each) for name, each in vars(fitted.state).items()}
    write_archive(Path(path).expanduser(), description, write.arrays)
