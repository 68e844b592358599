"""How well a fit's risks predict the outcomes of other rows, allowing for their censoring."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Bool, Float

from ..data.cells import listed, refuse
from ..data.frames import Table, as_frame
from ..data.near_ties import TIE_TOLERANCE, distinct_times
from ..data.sample import product_of_weights
from ..errors import DataError, require_choice, warn
from .curves import read_times, rows_with_curves

PerRow = Float[np.ndarray, " rows"]


@dataclass(frozen=True)
class Outcomes:
    """Complete rows, with the risks that a fit gives them."""

    times: Float[np.ndarray, " times"]
    risks: Float[np.ndarray, "rows times"]
    time: PerRow
    # Ended by the event that is predicted, and by any event.
    is_case: Bool[np.ndarray, " rows"]
    has_ended: Bool[np.ndarray, " rows"]
    # Each row's frequency times its sampling weight, and the latter alone.
    weight: PerRow
    sampling: PerRow

    @classmethod
    def of(cls, fit: Any, new: Table, times: npt.ArrayLike, cause: str) -> "Outcomes":
        fitted, outcome = fit._fitted, fit._fitted.outcome_fits[0].outcome
        if outcome.side != "right" or outcome.is_windowed:
            raise ValueError(
                "Validation needs an outcome made by right_censored(...) or competing_risks(...)."
            )
        if outcome.id is not None:
            raise ValueError("Validation needs one row for each subject, and this fit's outcome has id=.")
        require_choice("cause", cause, ("event", "competing") if outcome.causes else ("event",))
        if outcome.causes and not hasattr(fit, "predict_cumulative_incidence"):
            raise ValueError(
                "This fit gives only the chance of neither event, so it has no risk to validate."
            )
        asked, new = read_times(times, outcome.signed).to_numpy(), as_frame(new)
        weights = fit._inputs.weight_columns(new)
        frame = rows_with_curves(
            fitted, new, *weights, outcomes=[outcome], consequence="Validation leaves out"
        ).frame
        weight = product_of_weights(frame, weights)
        if not len(frame := frame[weight > 0]):
            raise DataError("No row is complete, so there is nothing to validate.")
        response = outcome.read(frame)
        if response.entry is not None:
            refuse(
                frame[outcome.entry], response.entry > 0, "late entries", "Validation needs follow-up from 0."
            )
        is_last = response.time == response.time.max()
        late = asked[asked > response.time.max() * (1 + TIE_TOLERANCE)]
        if len(late) and not _ended(response)[is_last].all():
            raise DataError(
                f"No row of the new data was followed until {listed(f'{each:g}' for each in late)}. "
                f"Ask for times up to {response.time.max():g}."
            )
        risks = (
            fit.predict_cumulative_incidence(frame, asked, cause=cause)
            if outcome.causes
            else fit.predict_cdf(frame, asked)
        )
        sampling = product_of_weights(
            frame, [each for each in weights if each is fit._inputs.options["sampling_weights"]]
        )
        is_case: Any = response.exact if cause == "event" else response.competing
        return cls(
            asked, risks.to_numpy(), response.time, is_case, _ended(response), weight[weight > 0], sampling
        )

    def taking(self, rows: Any) -> "Outcomes":
        return Outcomes(self.times, *(each[rows] for each in list(vars(self).values())[1:]))

    def known_by(self, time: float) -> tuple[Bool[np.ndarray, " rows"], PerRow]:
        """The cases, and each row's weight over its chance of a known outcome, which is 0 if it has none.

        Where an event and a censoring are tied, the event came first.
        """
        distinct, place = distinct_times(self.time)
        censored, leaving = (np.bincount(place, self.weight * each) for each in (~self.has_ended, 1.0))
        at_risk = np.cumsum(leaving[::-1])[::-1] - leaving + censored
        lasting = np.append(1.0, np.cumprod(1 - censored / np.where(censored > 0, at_risk, 1.0)))
        passed = np.searchsorted(distinct, time * (1 + TIE_TOLERANCE), "right")
        # When follow-up ends at the very time, those who are censored then stand for all who outlast it.
        before = np.searchsorted(distinct, time * (1 - TIE_TOLERANCE))
        ended = self.has_ended & (place < passed)
        if lasting[passed] > 0 and passed < len(distinct):
            chance, is_known = np.where(ended, lasting[place], lasting[passed]), ended | (place >= passed)
        else:
            chance, is_known = np.where(ended, lasting[place], lasting[before]), ended | (place >= before)
        return ended & self.is_case, np.where(is_known, self.weight / np.where(is_known, chance, 1.0), 0.0)


def _ended(response: Any) -> Bool[np.ndarray, " rows"]:
    return response.exact if response.competing is None else response.exact | response.competing


def validation_table(outcomes: Outcomes) -> pd.DataFrame:
    lines = []
    for time, risk in zip(outcomes.times, outcomes.risks.T, strict=True):
        is_case, weight = outcomes.known_by(time)
        rank = np.unique(risk, return_inverse=True)[1]
        cases, controls = np.bincount(rank, weight * is_case), np.bincount(rank, weight * ~is_case)
        pairs = cases.sum() * controls.sum()
        auc = cases @ (np.cumsum(controls) - controls / 2) / pairs if pairs else np.nan
        lines.append((weight @ (is_case - risk) ** 2 / outcomes.weight.sum(), auc))
    table = pd.DataFrame(lines, pd.Index(outcomes.times, name="time"), ["brier", "auc"])
    if len(lost := table.index[table["auc"].isna()]):
        warn(
            f"By {listed(f'{each:g}' for each in lost)} no row has had the event, or all have, so the AUC "
            "is NaN."
        )
    return table
