"""Fits of simulated data in each version of the saved format. A file never changes once it is written.

``python -m tests.saved`` writes those that the current version lacks, with what each fit then gave.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsurv as js

FOLDER = Path(__file__).parent
NEW = pd.DataFrame({"x": [-0.5, 1.0], "z": [0.0, 1.0], "site": ["south", "north"], "copies": 1}).assign(
    **{"x y": [0.3, -0.2], "x_y": [0.3, -0.2], "0": [1.0, 2.0], "dose µg": [2.0, 3.0], "x.1": [0.1, 0.2]}
)


def figures(fit):
    margin = {"margin": 2} if isinstance(fit.model, js.BivariateZeroInflated) else {}
    curves = fit.predict_survival(NEW, [0.6, 1.5, 3.0], **margin)
    return np.concatenate([fit.params, [fit.loglik, fit.n_obs], curves.to_numpy().ravel()]).tolist()


def expected(path, name="expected.json"):
    """``errors.json`` has the standard errors."""
    return json.loads(path.with_name(name).read_text())[path.stem]
