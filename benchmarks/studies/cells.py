"""A cell of a table is one model on one design."""

import os
import pickle
import re
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxsurv as js
from jaxsurv.simulate.studies import Study

RIGHT = js.right_censored("time", event="event")
LEFT = js.left_censored("value", censored="censored")
PAIR = tuple(js.left_censored(f"value{j}", censored=f"censored{j}") for j in (1, 2))
COMPETING = js.competing_risks("time", event="event", competing="competing")
STATUS = js.doubly_censored("time", left="left", right="right")
TRUNCATED = js.doubly_truncated("time", lower="lower", upper="upper")


def coefficients(fit: object) -> pd.DataFrame:
    table = pd.concat([fit.params, fit.se, fit.conf_int()], axis=1)
    return table.set_axis([f"{part}[{term}]" for part, term in table.index])


def with_estimates(fit: object, others: dict[str, float]) -> pd.DataFrame:
    """For tables of bias and spread alone. An interval can cost several times the fit."""
    own = {f"{part}[{term}]": value for (part, term), value in fit.params.items()}
    return pd.DataFrame({"estimate": own | others})


def step_values(baseline: pd.DataFrame, times: tuple[float, ...]) -> np.ndarray:
    return np.append(0.0, baseline["cumulative_hazard"])[np.searchsorted(baseline["time"], times, "right")]


@dataclass(frozen=True)
class Cell:
    name: str
    model: object
    draw: Callable[..., pd.DataFrame]
    outcome: object
    truth: dict[str, float] | tuple[float, ...]
    data_sets: int = 1000
    measure: Callable[[object], pd.DataFrame] = coefficients
    options: dict[str, object] = field(default_factory=dict)
    # The published cell whose figures this one is to explain, by a change of design or estimator.
    explains: str = ""


@dataclass(frozen=True)
class Runner:
    workers: Executor
    # Where finished cells are kept, so that a run can be taken up again.
    keep: Path

    def __call__(self, cell: Cell) -> Study:
        arguments = cell.model, cell.draw, cell.outcome, cell.truth, cell.data_sets
        options = {"measure": cell.measure, "client": self.workers, "batch_size": 10, "progress": False}
        return self.kept(cell.name, partial(js.simulate.study, *arguments, **options, **cell.options))

    def kept(self, name: str, work: Callable[[], Any]) -> Any:
        file = self.keep / (re.sub(r"[^\w.-]+", "_", name) + ".pickle")
        if not file.exists():
            file.write_bytes(pickle.dumps(work()))
            print(f"Finished: {name}", flush=True)
        return pickle.loads(file.read_bytes())


def keep_to_one_core(started: Synchronized) -> None:
    """For a worker. XLA's threads would otherwise contend for all cores, over fits too small to share."""
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        with started.get_lock():
            os.sched_setaffinity(0, {cores[started.value % len(cores)]})
            started.value += 1
