"""A user's measure of a fit, taken of each replicate."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..engine.inference.draws import PerUnit
from ..engine.solvers.solution import Solutions, Status
from ..errors import keeping_warnings, warn
from ..turns import in_turn

MEASURED = "measured"
Measure = Callable[[Any], Any]


@dataclass
class Measuring:
    function: Measure
    # From a replicate's solutions, and the copies of its units, to a fit.
    fit_of: Callable[[Solutions, PerUnit], Any]
    # Of the fit itself, whose warnings and errors the user so gets once, and before any refit.
    estimate: pd.Series
    _axes: list[Any]
    found: dict[int, tuple[Float[np.ndarray, " measures"], str]] = field(default_factory=dict)

    @classmethod
    def of(cls, function: Measure, fit: Any, fit_of: Callable[[Solutions, PerUnit], Any]) -> "Measuring":
        if not callable(function):
            raise TypeError(
                f"measure= must be a function of a fit, such as lambda fit: ...; found {function!r}."
            )
        values, axes = _numbers(function(fit))
        return cls(function, fit_of, pd.Series(values, _labels(axes), name="estimate"), axes)

    @in_turn
    def take(self, number: int, status: str, solutions: Solutions, copies: PerUnit) -> None:
        values = np.full(len(self.estimate), np.nan)
        if status == Status.CONVERGED.label:
            try:
                with keeping_warnings():
                    found, axes = _numbers(self.function(self.fit_of(solutions, copies)))
                if len(axes) != len(self._axes) or not all(map(pd.Index.equals, axes, self._axes)):
                    raise ValueError("its labels or its shape differ from the fit's")
            # The function is the user's, and may raise anything.
            except Exception as problem:
                status = f"{type(problem).__name__}: {problem}"
            else:
                values, is_lost = found, np.isnan(found) & self.estimate.notna().to_numpy()
                status = "gave NaN" if is_lost.any() else MEASURED
        self.found[number] = values, status

    def tables(self, numbers: list[int], index: pd.Index) -> "Measures":
        values, statuses = zip(*(self.found[number] for number in numbers), strict=True)
        failures = Counter(each for each in statuses if each != MEASURED and each not in _OF_SOLVERS)
        if failures:
            ((usual, _),) = failures.most_common(1)
            warn(
                f"The measure failed on {failures.total():,} of {len(numbers):,} replicates ({usual:.200}). "
                "They are NaN in measures, and measure_status says why. Errors and intervals use the "
                "others only."
            )
        table = pd.DataFrame(np.array(values), index, self.estimate.index)
        return Measures(self.estimate, table, pd.Series(statuses, index, name="measure_status"))


@dataclass(frozen=True)
class Measures:
    estimate: pd.Series
    values: pd.DataFrame
    status: pd.Series


_OF_SOLVERS = {each.label for each in Status}


def as_table(function: Measure, fit: Any) -> pd.DataFrame:
    """With the column ``estimate``, and any errors and intervals that the function gives."""
    if isinstance(result := function(fit), pd.DataFrame) and "estimate" in result:
        return result
    values, axes = _numbers(result)
    return pd.DataFrame({"estimate": values}, _labels(axes))


def _numbers(given: Any) -> tuple[Float[np.ndarray, " measures"], list[pd.Index]]:
    """Row by row, with the labels along each axis."""
    result = pd.Series(given) if isinstance(given, Mapping) else given
    try:
        values = np.asarray(result)
        if values.dtype.kind not in "biuf":
            values = values.astype(float) if hasattr(result, "axes") else values[None, :0]
    except (TypeError, ValueError, IndexError):
        values = np.zeros(0)
    if not values.size:
        raise TypeError(
            "measure= must return numbers: one, a list, a dict, a Series or a table. It returned "
            f"{given!r:.80}. Of fit.standardize(...), return a column such as .differences['estimate']."
        )
    return values.astype(float).ravel(), getattr(result, "axes", None) or list(
        map(pd.RangeIndex, values.shape)
    )


def _labels(axes: list[pd.Index]) -> pd.Index:
    if len(axes) < 2:
        return axes[0] if axes else pd.Index(["measure"])
    places = np.indices([len(each) for each in axes]).reshape(len(axes), -1)
    return pd.MultiIndex.from_arrays(
        [
            axis.get_level_values(k)[own]
            for axis, own in zip(axes, places, strict=True)
            for k in range(axis.nlevels)
        ]
    )
