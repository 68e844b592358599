"""All that the plots read from a fit beyond its public methods."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.cells import require_columns
from ..data.frames import Table, as_frame
from ..data.outcome import Outcome
from ..data.sample import complete_rows, needed_cells, product_of_weights, with_plain_cells
from ..errors import DataError, keeping_warnings, require_choice, warn
from ..fitting.fitted_model import FittedModel
from ..fitting.fitted_outcome import FittedOutcome
from ..results.baselines import cumulative_name
from ..results.curves import curve_columns
from ..results.doubts import find_doubts
from ..results.fit import BaseFit
from ..results.outcome_fit import Fit
from ..results.replicates import Replicates


@dataclass(frozen=True)
class PlottedOutcome:
    """One outcome of a fit: its only one, or one of a pair's."""

    fit: Any
    fitted: FittedOutcome
    # 1 or 2 in a pair.
    number: int | None = None

    @classmethod
    def of(cls, fit: BaseFit, margin: int | None) -> "PlottedOutcome":
        own = margins(fit)
        if len(own) == 1:
            if margin is not None:
                raise ValueError("margin= is for the fit of a pair, and this fit has one outcome.")
            return own[0]
        if margin is None:
            raise ValueError("This fit has two outcomes. Pass margin=1 or margin=2.")
        require_choice("margin", margin, (1, 2))
        return own[int(margin) - 1]

    @property
    def outcome(self) -> Outcome:
        return self.fitted.outcome

    @property
    def has_incidence(self) -> bool:
        """A user's model of competing risks gives only the chance of neither event."""
        return hasattr(self.fit, "predict_cumulative_incidence")

    @property
    def holds_values(self) -> bool:
        """Measurements, and not times."""
        return self.outcome.is_measured or self.fitted.specification.rules.has_zeros

    def gaps(self, row: pd.DataFrame) -> Float[np.ndarray, "jumps 2"]:
        """The intervals within which the data do not place the jumps of a row's curve."""
        if not self.fitted.specification.rules.loose_jumps:
            return np.zeros((0, 2))
        steps = self.fitted.steps()
        own = (steps.stratum == self.fitted.strata.find(row)) & (steps.jump > 0) & (steps.after < steps.time)
        return np.stack([steps.after[own], steps.time[own]], 1)

    @property
    def is_reversed(self) -> bool:
        return self.fitted.specification.rules.mirrored

    @property
    def cumulative(self) -> str:
        """The column of its baseline."""
        return cumulative_name(self.fitted)

    @property
    def name(self) -> str:
        return self.fitted.outcome_name

    @property
    def which(self) -> dict[str, int]:
        """What tells the fit's methods which outcome is meant."""
        return {} if self.number is None else {"margin": self.number}

    @property
    def covariates(self) -> list[str]:
        """The columns that a prediction needs, strata too."""
        return list(dict.fromkeys(curve_columns(self.fitted)))

    @property
    def of_outcome(self) -> Fit:
        return self.fit if self.number is None else self.fit._of_margin(self.number)

    def own_lines(self, table: pd.DataFrame) -> pd.DataFrame:
        """Of a table of baselines."""
        return table[table.iloc[:, 0] == self.number].iloc[:, 1:] if self.which else table

    def landmarks(self) -> Float[np.ndarray, " times"]:
        """Times at which the curves change."""
        if (own := self.fitted.landmarks) is not None:
            return own
        # Its warnings are about its values, which are not used.
        with keeping_warnings():
            table = self.own_lines(self.fit.baseline)
        times = table.loc[:, table.columns == "time"].iloc[:, -1].to_numpy(float)
        if self.outcome.has_intervals and not self.fitted.axes:
            times = np.append(times, table.iloc[:, -1])
        return times[np.isfinite(times)]

    def observed(self, frame: Table, *other_columns: str) -> "ObservedRows":
        """The rows that the fit used, in its order, if the table holds them. Else all its complete rows."""
        names = list(dict.fromkeys([*self.outcome.columns, *self.covariates, *other_columns]))
        require_columns(frame := as_frame(frame, names), names)
        weighted = self.fit._inputs.weight_columns(frame)
        rows = with_plain_cells(frame[list(dict.fromkeys([*names, *weighted]))], [self.outcome])
        cells = needed_cells(rows, [self.outcome], [*self.covariates, *weighted])
        with keeping_warnings() as dropped:
            whole = rows[complete_rows(cells, len(rows), "drop", "The plot leaves out")]
        if (own := self._own_among(rows, whole)) is not None:
            return ObservedRows(own, self.fitted.copies * self.fitted.weight_of_copy, True)
        if not weighted and any(
            self.fit._inputs.options[name] is not None for name in ("weights", "sampling_weights")
        ):
            warn(
                "The fit has weights. These are not its rows and have no column of them, so they count alike."
            )
        for message in dropped:
            warn(message)
        if not (weights := product_of_weights(whole, weighted)).any():
            raise DataError("The table has no complete row to draw.")
        return ObservedRows(whole[weights > 0], weights[weights > 0], False)

    def _own_among(self, rows: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame | None:
        fitted, inputs = self.fitted, self.fit._inputs
        if fitted.digest or fitted.is_replicate:
            return None
        if rows.index.equals(inputs.frame.index):
            own = rows[inputs.used]
        elif whole.index.equals(fitted.labels):
            own = whole
        elif whole.index.is_unique and fitted.labels.is_unique and fitted.labels.isin(whole.index).all():
            own = whole.loc[fitted.labels]
        else:
            return None
        fitted_rows = inputs.rows
        pairs = (
            (own[name].astype(object), fitted_rows[name].astype(object)) for name in self.outcome.columns
        )
        return own if all(one.equals(other) for one, other in pairs) else None


class ObservedRows(NamedTuple):
    rows: pd.DataFrame
    # Each row's frequency, times its sampling weight.
    weights: Float[np.ndarray, " rows"]
    are_fitted: bool


def margins(fit: BaseFit) -> list[PlottedOutcome]:
    require_fit(fit)
    own = fit._fitted.outcome_fits
    return [PlottedOutcome(fit, each, j if len(own) > 1 else None) for j, each in enumerate(own, 1)]


def require_fit(fit: object) -> None:
    if not isinstance(fit, BaseFit):
        raise TypeError(f"This plot needs a fit, as model.fit(...) returns, not {type(fit).__name__}.")


def fitted_of(fit: BaseFit) -> FittedModel:
    require_fit(fit)
    return fit._fitted


def title(fit: BaseFit) -> str:
    return fit._fitted.title


def remarks(fit: BaseFit) -> list[str]:
    """Figures that are no coefficient, such as a pair's tau, and then the doubts."""
    return fit._remarks(0.95) + find_doubts(fit._fitted)


def regression_parts(source: BaseFit | Replicates) -> list[str]:
    """Those with a formula, in which a coefficient of 0 means no effect."""
    return [part.name for part in source._fitted.parts if part.formula is not None]


def plain_names(source: BaseFit | Replicates) -> dict[tuple[str, str], str]:
    return source._fitted.plain_names


def estimates(replicates: Replicates) -> pd.Series:
    """Those of the fit that was resampled."""
    return BaseFit(None, replicates._fitted).params
