"""A linear model for the time, or its logarithm, when some subjects never have the event."""

from dataclasses import dataclass, field, replace
from typing import Any

from ...data.cells import refuse
from ...data.formulas import parse
from ...data.intervals import IntervalCensored
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored, RightCensored
from ...data.sample import Sample
from ...engine.likelihood.law import ProportionalHazards
from ...engine.likelihood.start import among_susceptible
from ...errors import DataError, require_choice
from ...fitting.baselines.choice import choose_baseline, titled
from ...fitting.baselines.interface import Baseline
from ...fitting.baselines.spline import SplineBaseline
from ...fitting.declaration import Effects
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from ...fitting.specification import Specification
from ...fitting.without_rows import Kept
from ..cure.declaring import as_data_allow, declare_cure
from ..model import refuse_networks
from ..outcome_model import NO_ONE_LIKELIHOOD, OutcomeModel
from .estimator import FittedRanks, fit_ranked
from .fit import AFTCureFit
from .ranks import Method
from .smooth import FittedSmooth, Learnt, declare_smooth, fit_smooth
from .smooth_fit import SmoothAFTFit

_METHODS = {"logrank": "log-rank", "gehan": "Gehan's", "li_taylor": "Li and Taylor's"}
_BY_LIKELIHOOD = "With baseline='spline' it takes intervals and delayed entry."


@dataclass(frozen=True)
class AFTCure(OutcomeModel[AFTCureFit]):
    """The accelerated failure time and location-shift cure models (Kor 2010, chapters 2 and 3).

    A subject is susceptible with chance ``pi = expit(z @ gamma)``, and then::

        h(T) = x @ beta + error

    By default the error's distribution is left free, and the fit is by ranks. Subjects whose residual is past
    the last event's then count as cured.

    Parameters
    ----------
    formula : str
        The covariates of the part ``latency``, for the time to the event among the susceptible.
    incidence : str or None
        The covariates of the part ``incidence``, for the chance of being susceptible. With None, all are.
    scale : {"log", "identity"}
        ``h``: covariates multiply the time, or shift it.
    method : {"logrank", "gehan", "li_taylor"}
        The estimating function of the ranks.
    baseline : {"nonparametric", "weibull", "spline"} or SplineBaseline
        The error's law. A smooth one is fitted by likelihood, which takes intervals and delayed entry too.
    """

    formula: str
    incidence: str | None = "1"
    scale: str = "log"
    method: str = "logrank"
    baseline: str | SplineBaseline = field(default="nonparametric", kw_only=True)

    _formula_fields = "incidence", "formula"
    _outcomes = (RightCensored, DoublyCensored, IntervalCensored)

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_networks(self)
        require_choice("scale", self.scale, ("log", "identity"))
        require_choice("method", self.method, tuple(_METHODS))
        if self._is_smooth and self.method != "logrank":
            raise ValueError(f"A smooth baseline is fitted by likelihood, and not by method={self.method!r}.")
        if self._is_smooth and not parse(self.formula).has_intercept:
            raise ValueError("With a smooth baseline the latency part needs its intercept.")

    @property
    def _baseline(self) -> Baseline:
        return choose_baseline(self.baseline, "latency")

    @property
    def _is_smooth(self) -> bool:
        return self._baseline._is_smooth

    @property
    def _fit_type(self) -> Any:  # type: ignore[override]
        return SmoothAFTFit if self._is_smooth else AFTCureFit

    @property
    def _fitted_type(self) -> type[FittedOutcome]:  # type: ignore[override]
        return FittedSmooth if self._is_smooth else FittedRanks

    @property
    def _why_no_arrays(self) -> str:  # type: ignore[override]
        return "places its error's law by a look at the data" if self._is_smooth else NO_ONE_LIKELIHOOD

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        (own,) = super()._read_outcomes(outcome, request)
        if own.id:
            raise DataError("AFTCure cannot honour id=: each row must be a subject.")
        if self._is_smooth:
            return (own,)
        if own.side != "right":
            raise DataError(
                f"By ranks, AFTCure needs an outcome made by right_censored(...). {_BY_LIKELIHOOD}"
            )
        if own.entry:
            raise DataError(f"By ranks, AFTCure cannot honour entry=. {_BY_LIKELIHOOD}")
        request.refuse(self, "it maximises no likelihood")
        return (own,)

    def _instead_of_grouping(self, request: Request) -> str:
        if self._is_smooth:
            return "Give each time's range to interval_censored."
        return (
            "AFTCure has no grouped form by ranks. Most of that bias goes if each event is put at the middle "
            "of the times that round to it. Or give each range to interval_censored, with baseline='spline'."
        )

    def _declare(self, outcome: Outcome, learnt: Learnt | None = None) -> Specification:
        is_log = self.scale == "log"
        kind = "Accelerated failure time" if is_log else "Location-shift"
        title = f"{kind}{'' if self.incidence is None else ' cure'} regression"
        runaway = "a latency covariate does not vary among the events"
        latency = Effects(self.formula, "later events", "time ratio" if is_log else None, runaway=runaway)
        if self._is_smooth:
            title = titled(title, self._baseline)
            return declare_smooth(latency, self.incidence, outcome, title, is_log, learnt)
        title += f", {_METHODS[self.method]} estimating function"
        plain = declare_cure(
            ProportionalHazards("latency"), self.incidence, {"latency": latency}, outcome, title
        )
        note = (
            "There is no likelihood. The standard errors are from the rows' influences, or from replicates."
        )
        return replace(plain, start=among_susceptible, notes=(note,))

    def _specify(self, sample: Sample, outcome: Outcome, learnt: Learnt | None = None) -> Specification:
        return as_data_allow(self, sample, outcome, ", on the axis of residuals,", learnt=learnt)

    def _specified_as(self, kept: Kept, outcome: Outcome) -> Specification:
        own = self if "incidence" in kept["predictors"] else replace(self, incidence=None)
        return own._declare(outcome, kept["own"].get("learnt"))

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedOutcome:
        response, is_log = checked.response, self.scale == "log"
        if is_log:
            cells, advice = checked.frame[outcome.columns[0]], "They have no logarithm: see scale='identity'."
            # A likelihood takes a subject who was not followed at all.
            refuse(cells, (response.end == 0) & ~(response.right & self._is_smooth), "times of 0", advice)
        if not self._is_smooth:
            specification, method = self._specified(checked, outcome, request), Method[self.method.upper()]
            return fit_ranked(checked, outcome, specification, self.scale, method, request.state)
        if checked.strata.columns:
            raise DataError("With a smooth baseline AFTCure cannot honour strata=. Put them in the formula.")

        def specify(learnt: Learnt) -> Specification:
            return self._specified(checked, outcome, request, self._specify(checked, outcome, learnt))

        return fit_smooth(checked, outcome, specify, self._baseline, is_log, request)
