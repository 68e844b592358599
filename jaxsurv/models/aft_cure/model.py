"""A linear model for the time, or its logarithm, when some subjects never have the event."""

from dataclasses import dataclass, replace

from ...data.cells import refuse
from ...data.outcome import Outcome
from ...data.outcomes import RightCensored
from ...data.sample import Sample
from ...engine.likelihood.law import ProportionalHazards
from ...engine.likelihood.start import among_susceptible
from ...errors import DataError, require_choice
from ...fitting.declaration import Effects
from ...fitting.options import Request
from ...fitting.specification import Specification
from ..cure.declaring import as_data_allow, declare_cure, without_incidence
from ..model import refuse_networks
from ..outcome_model import OutcomeModel
from .estimator import FittedRanks, fit_ranked
from .fit import AFTCureFit
from .ranks import Method

_METHODS = {"logrank": "log-rank", "gehan": "Gehan's", "li_taylor": "Li and Taylor's"}


@dataclass(frozen=True)
class AFTCure(OutcomeModel[AFTCureFit]):
    """The accelerated failure time and location-shift cure models (Kor 2010, chapters 2 and 3).

    A subject is susceptible with chance ``pi = expit(z @ gamma)``, and then::

        h(T) = x @ beta + error

    The error's distribution is left free. Subjects whose residual is past the last event's count as cured.

    Parameters
    ----------
    formula : str
        The covariates of the part ``latency``, for the time to the event among the susceptible.
    incidence : str or None
        The covariates of the part ``incidence``, for the chance of being susceptible. With None, all are.
    scale : {"log", "identity"}
        ``h``: covariates multiply the time, or shift it.
    method : {"logrank", "gehan", "li_taylor"}
        The estimating function.
    """

    formula: str
    incidence: str | None = "1"
    scale: str = "log"
    method: str = "logrank"

    _formula_fields = "incidence", "formula"
    _outcomes = (RightCensored,)
    _has_likelihood = False
    _fit_type = AFTCureFit
    _fitted_type = FittedRanks
    _without_mixture = without_incidence

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_networks(self)
        require_choice("scale", self.scale, ("log", "identity"))
        require_choice("method", self.method, tuple(_METHODS))

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        (own,) = super()._read_outcomes(outcome, request)
        if own.entry or own.id:
            argument = "id" if own.id else "entry"
            raise DataError(f"AFTCure cannot honour {argument}=: each row must be a subject followed from 0.")
        request.refuse(self, "it maximises no likelihood")
        return (own,)

    def _instead_of_grouping(self, request: Request) -> str:
        return (
            "AFTCure has no grouped form. Most of that bias goes if each event is put at the middle of the "
            "times that round to it."
        )

    def _declare(self, outcome: Outcome) -> Specification:
        kind = "Accelerated failure time" if self.scale == "log" else "Location-shift"
        runaway = "a latency covariate does not vary among the events"
        ratio = "time ratio" if self.scale == "log" else None
        specification = declare_cure(
            ProportionalHazards("latency"),
            self.incidence,
            {"latency": Effects(self.formula, "later events", ratio, runaway=runaway)},
            outcome,
            f"{kind}{'' if self.incidence is None else ' cure'} regression, "
            f"{_METHODS[self.method]} estimating function",
        )
        note = (
            "There is no likelihood. The standard errors are from the rows' influences, or from replicates."
        )
        return replace(specification, start=among_susceptible, notes=(note,))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        return as_data_allow(self, sample, outcome, ", on the axis of residuals,")

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedRanks:
        if self.scale == "log":
            cells, advice = checked.frame[outcome.columns[0]], "They have no logarithm: see scale='identity'."
            refuse(cells, checked.response.time == 0, "times of 0", advice)
        specification = self._specified(checked, outcome, request)
        return fit_ranked(
            checked, outcome, specification, self.scale, Method[self.method.upper()], request.state
        )
