"""A linear model for the time, or its logarithm, when some subjects never have the event."""

from dataclasses import dataclass

from ..data.cells import refuse
from ..data.outcomes import Outcome, RightCensored
from ..data.sample import Sample
from ..data.ties import heavy_ties
from ..errors import DataError, require_choice
from ..fitting.ranked import RankFitted, fit_ranked
from ..likelihood.ranks import Method
from ..likelihood.start import among_susceptible
from ..results.aft_fit import AFTCureFit
from ..specification import Part, Specification
from . import cure, mixture_cure
from .base import SingleModel

_METHODS = {"logrank": "log-rank", "gehan": "Gehan's", "li_taylor": "Li and Taylor's"}


@dataclass(frozen=True)
class AFTCure(SingleModel[AFTCureFit]):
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

    _outcomes = (RightCensored,)
    _fit_type = AFTCureFit

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("scale", self.scale, ("log", "identity"))
        require_choice("method", self.method, tuple(_METHODS))

    def _formulas(self) -> tuple[str, ...]:
        return (self.formula,) if self.incidence is None else (self.incidence, self.formula)

    def _read_outcomes(self, outcome: object, solver: str) -> tuple[Outcome, ...]:
        if isinstance(outcome, RightCensored) and (outcome.entry or outcome.id):
            argument = "id" if outcome.id else "entry"
            raise DataError(f"AFTCure cannot honour {argument}=: each row must be a subject followed from 0.")
        return super()._read_outcomes(outcome, solver)

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        kind = "Accelerated failure time" if self.scale == "log" else "Location-shift"
        runaway = "a latency covariate does not vary among the events"
        ratio = "time ratio" if self.scale == "log" else None
        plain = Specification(
            title=f"{kind}{'' if self.incidence is None else ' cure'} regression, "
            f"{_METHODS[self.method]} estimating function",
            parts=(Part("latency", self.formula, "later events", runaway, ratio, on_baseline=True),),
            row=mixture_cure.proportional_hazards_row,
            survival=cure.survival,
            start=among_susceptible,
            notes=("There is no likelihood. The standard errors are a sandwich of the rows' influences.",),
            doubts=heavy_ties(sample),
        )
        return cure.with_incidence(
            plain, self.incidence, sample, outcome.columns[0], last=", on the axis of residuals,"
        )

    def _estimate(self, checked: Sample, outcome: Outcome, solver: str, suffix: str = "") -> RankFitted:
        if self.scale == "log":
            cells, advice = checked.frame[outcome.columns[0]], "They have no logarithm: see scale='identity'."
            refuse(cells, checked.response.time == 0, "times of 0", advice)
        specification = self._specify(checked, outcome)
        return fit_ranked(checked, outcome, specification, self.scale, Method[self.method.upper()])
