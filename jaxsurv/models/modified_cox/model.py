"""Cox regression when some events are known only to have happened, or not to have happened, by a time."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool

from ...data.layout import Rules
from ...data.near_ties import TIE_TOLERANCE
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored
from ...data.sample import Sample
from ...engine.likelihood.law import ProportionalHazards
from ...errors import DataError, require_choice
from ...fitting.baselines.step import StepBaseline
from ...fitting.options import Request
from ...fitting.specification import Specification, declare
from ..effects import EARLIER, hazard_effects, reversed_hazard_effects
from ..identification import strata_without_exact_value
from ..model import refuse_networks
from ..outcome_model import NO_ONE_LIKELIHOOD, OutcomeModel
from .estimator import FittedModifiedCox, fit_modified
from .fit import LeftModifiedFit, ModifiedFit, RightModifiedFit

Rows = Bool[np.ndarray, " rows"]

_WORDS = {
    "right": ("left", "before", "after", "first", "last"),
    "left": ("right", "after", "before", "last", "first"),
}


@dataclass(frozen=True)
class ModifiedCox(OutcomeModel[ModifiedFit]):
    """The modified Cox regressions of Bordes, Pardo, Paroissin and Patilea.

    On the right side an event that came before its subject's inspection has its time known with chance ``p``,
    and is otherwise left-censored at the inspection. Hazards are proportional, and the baseline jumps by::

        exact times at t / sum of exp(x @ beta) over exact and, times p, right-censored rows from t on

    ``beta`` maximises the likelihood of the rows with this baseline put in. The left side is the mirror
    image, with proportional reversed hazards.

    Parameters
    ----------
    formula : str
        The covariates of the part ``hazard``, or on the left side ``reversed_hazard``.
    side : {"right", "left"}
        The side on which the data would be censored if ``p`` were 1.
    threshold : float, optional
        The criterion and the baseline stop at this time. By default it is each stratum's last exact time, or
        on the left side its first.
    """

    formula: str
    side: str = "right"
    threshold: float | None = None

    _outcomes = (DoublyCensored,)
    _why_no_arrays = NO_ONE_LIKELIHOOD
    _fitted_type = FittedModifiedCox

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_networks(self)
        require_choice("side", self.side, ("right", "left"))
        is_number = isinstance(self.threshold, numbers.Real) and not isinstance(self.threshold, bool)
        if self.threshold is not None and not (is_number and self.threshold >= 0):
            raise ValueError(f"threshold must be a time, 0 or more; found {self.threshold!r}.")

    def _checked(self, sample: Sample, outcome: Outcome) -> Sample:
        if not sample.response.exact.any():
            flags = " or ".join(map(repr, outcome.columns[1:]))
            raise DataError(
                f"ModifiedCox needs exact times, and every row is flagged {flags}. "
                "For pure current-status data use Cox, with the same outcome."
            )
        if names := strata_without_exact_value(sample):
            raise DataError(
                f"These strata have no exact time, so no baseline: {names}. Merge them, or use Cox."
            )
        return sample

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        request.refuse(self, "its baseline is explicit, and its criterion is no likelihood")
        return super()._read_outcomes(outcome, request)

    def _instead_of_grouping(self, request: Request) -> str:
        return "ModifiedCox has no grouped form. Use Cox, with the same outcome."

    def _declare(self, outcome: Outcome) -> Specification:
        right = self.side == "right"
        effects = (
            hazard_effects("hazard", self.formula, EARLIER)
            if right
            else reversed_hazard_effects(self.formula, "later events")
        )
        title = f"Modified Cox regression, {self.side}-censored with current-status rows"
        (part,) = effects
        specification = declare(ProportionalHazards(part), effects, [StepBaseline(part)], outcome, title)
        return replace(
            specification,
            rules=Rules(mirrored=not right),
            curve=replace(specification.curve, mirrored=not right),
        )

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        return replace(self._declare(outcome), notes=tuple(self._notes(sample)))

    def _notes(self, sample: Sample) -> Iterator[str]:
        status, near, far, first, last = _WORDS[self.side]
        yield (
            "The criterion is not a likelihood. The standard errors are a sandwich of the rows' influences, "
            "and allow for the estimation of p."
        )
        threshold = f"the {last} exact time" if self.threshold is None else f"{self.threshold:g}"
        places = f"{near} the {first} exact time", f"{far} the threshold, {threshold}"
        for place, rows in zip(places, self._left_out(sample), strict=True):
            if count := int(rows.sum()):
                yield (
                    f"Left out of the criterion, being {place}: {count:,} {status}-censored "
                    f"{'row' if count == 1 else 'rows'}. They count towards p."
                )
        if not self._status_only(sample).any():
            yield f"No row is {status}-censored, so p is 1 and shows no uncertainty."

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedModifiedCox:
        within = None if self.threshold is None else self._within(checked, self.threshold)
        if within is not None and not (within & checked.response.exact).any():
            near = "before" if self.side == "right" else "after"
            raise DataError(f"No exact time is at or {near} threshold={self.threshold:g}.")
        too_early = int(self._left_out(checked)[0].sum())
        return fit_modified(
            checked,
            outcome,
            self._specified(checked, outcome, request),
            self._status_only(checked),
            within,
            too_early,
            request.state,
        )

    @property
    def _fit_type(self) -> type[ModifiedFit]:  # type: ignore[override]
        return RightModifiedFit if self.side == "right" else LeftModifiedFit

    def _status_only(self, sample: Sample) -> Rows:
        """The rows that would be exact if ``p`` were 1."""
        return sample.response.left if self.side == "right" else sample.response.right

    def _within(self, sample: Sample, threshold: float | np.ndarray) -> Rows:
        time = sample.response.time
        if self.side == "right":
            return time * (1 - TIE_TOLERANCE) <= threshold
        return time * (1 + TIE_TOLERANCE) >= threshold

    def _left_out(self, sample: Sample) -> tuple[Rows, Rows]:
        """Those of them that come before any jump, and those past the threshold."""
        sign, exact, time = 1 if self.side == "right" else -1, sample.response.exact, sample.response.time
        first, last = np.full(len(sample.strata), np.inf), np.full(len(sample.strata), -np.inf)
        np.minimum.at(first, sample.stratum[exact], sign * time[exact])
        np.maximum.at(last, sample.stratum[exact], sign * time[exact])
        within = self._within(
            sample, sign * last[sample.stratum] if self.threshold is None else self.threshold
        )
        early = sign * time + TIE_TOLERANCE * time < first[sample.stratum]
        status_only = self._status_only(sample)
        return status_only & within & early, status_only & ~within
