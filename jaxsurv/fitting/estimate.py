"""What every fit keeps, whatever its model."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..data.design import Encoding
from ..data.layout import Layout
from ..data.sample import Sample
from ..data.strata import Strata
from ..data.subjects import Subjects
from ..data.units import Units
from ..engine.bounds import Bounds
from ..engine.inference.coefficients import Coefficients
from ..engine.inference.estimator import Estimator
from ..engine.inference.information import loglik_at
from ..engine.inference.maximum_likelihood import MaximumLikelihood
from ..engine.inference.replicates import Refit, repays_batches
from ..engine.runtime import float64
from ..engine.solvers.anchor import Resampling
from ..engine.solvers.solution import Solutions, Status
from .options import FitState
from .specification import Part

# For each part, in the order of the fit's tables, its terms and their bounds.
Terms = dict[Part, dict[str, Bounds]]
# A batched replicate's last step: in the user's units, and at least so much in the solver's. What is left is
# seldom as much, and the manual promises 1e-8.
_REPLICATE_STEP, _LEAST_STEP = 3e-9, 1e-13


@dataclass(frozen=True)
class Census:
    """How many rows of each kind a fit used, and how many it left out."""

    # For each kind, its rows and their total weight.
    kinds: dict[str, tuple[int, float]]
    total_weight: float
    weighted: bool
    incomplete: int
    weightless: int

    @classmethod
    def of(cls, sample: Sample, kinds: dict[str, Bool[np.ndarray, " rows"]]) -> "Census":
        frequency = sample.copies if sample.units.sampled else sample.frequency
        return cls(
            kinds={kind: (int(rows.sum()), float((frequency * rows).sum())) for kind, rows in kinds.items()},
            total_weight=float(frequency.sum()),
            weighted=bool((frequency != 1).any()),
            incomplete=sample.incomplete,
            weightless=sample.weightless,
        )


class Digest(NamedTuple):
    """What a fit without its rows knows, and could not work out."""

    covariance: Float[np.ndarray, "terms terms"]
    solver_covariance: Float[np.ndarray, "terms terms"] | None
    solver_sandwich: Float[np.ndarray, "terms terms"] | None
    penalty: float | None
    # Of the summary.
    header: dict[str, str]
    doubts: tuple[str, ...]
    milestones: Any
    # The fields of `Errors`; the bias; and by a term's number, its profile's ends at some levels.
    errors: dict[str, Any]
    bias: Any
    profiles: dict[str, Any]


@dataclass(frozen=True)
class Estimate(ABC):
    """Its arrays are NumPy's, so that it holds no device memory."""

    title: str
    outcome_name: str
    notes: tuple[str, ...]
    strata: Strata
    stratum: Int[np.ndarray, " rows"]
    census: Census
    labels: pd.Index
    copies: Float[np.ndarray, " rows"]
    units: Units
    # Its order of the rows is the one that `refit` takes.
    layout: Layout
    # One for each stage.
    solutions: Solutions
    # What the solvers reached, as `FitState.solved` has it.
    solved: dict[str, Any]
    # None if each row is a subject of its own.
    subjects: Subjects | None
    # If it was saved without its rows. All that is made of rows is then None.
    digest: Digest | None = field(default=None, kw_only=True)
    # A replicate has an estimate and the copies of its rows. All else is that of the fit.
    is_replicate: bool = field(default=False, kw_only=True)

    # Whether all of it maximises one likelihood.
    is_likelihood: ClassVar[bool] = True
    # What a summary calls `loglik`.
    criterion: ClassVar[str] = "Log-likelihood"

    @property
    @abstractmethod
    def parts(self) -> Terms: ...

    @property
    @abstractmethod
    def outcome_fits(self) -> tuple[Any, ...]:
        """The `FittedOutcome` of each outcome."""

    @abstractmethod
    def read(self, solutions: Solutions) -> list[Coefficients]:
        """The user's coefficients, stage by stage, from the fit's solutions or a replicate's."""

    @property
    @abstractmethod
    def estimator(self) -> Estimator: ...

    @property
    @abstractmethod
    def state(self) -> FitState: ...

    @abstractmethod
    def remembering(self) -> Self:
        """The same fit, which encodes no table twice."""

    def of_replicate(self, solutions: Solutions, copies: Float[np.ndarray, " rows"]) -> Self:
        # A batch computes no log-likelihood, and a result must not depend on how it was solved.
        solutions = tuple(each._replace(loglik=np.nan * each.loglik) for each in solutions)
        return replace(self, solutions=solutions, copies=copies, is_replicate=True)

    def require_rows(self, wanted: str) -> None:
        if self.digest:
            raise ValueError(
                f"This fit was saved with data=False, so it holds no rows, and {wanted} needs them. "
                "Use the fit itself, or a file that was saved with its data."
            )
        if self.is_replicate:
            raise ValueError(f"A replicate has estimates and predictions only, and no {wanted}.")

    @property
    def encodings(self) -> dict[str, Encoding]:
        """By the names of the parts in the fit's tables."""
        return {
            name + own.suffix: each.encoding
            for own in self.outcome_fits
            for name, each in own.predictors.items()
        }

    @property
    def plain_names(self) -> dict[tuple[str, str], str]:
        """For each part and term. A parameter keeps its name, as do two terms that have the same words."""
        names = {label: label[1] for label in self.terms}
        for part, encoding in self.encodings.items():
            counts = Counter(plain := encoding.plain_terms)
            names |= {
                (part, term): each
                for term, each in zip(encoding.terms, plain, strict=True)
                if counts[each] == 1
            }
        return names

    @property
    def weight_of_copy(self) -> Float[np.ndarray, " rows"]:
        """Each row's sampling weight, or fractional frequency. A delayed entry is a second, negative row."""
        return self.layout.collect(np.maximum(np.asarray(self.layout.problem.weight), 0)[None])[0]

    @property
    def likelihood(self) -> MaximumLikelihood:
        """The estimator of a fit that `is_likelihood`."""
        estimator = self.estimator
        assert isinstance(estimator, MaximumLikelihood)
        return estimator

    def refit(self, replicates: int, whole: bool = True, with_jumps: bool = True) -> Refit:
        """``whole`` says that the replicates' copies will be whole numbers."""
        estimator, anchored = self.estimator, None
        estimator = estimator if whole else estimator.for_fractions(self.arranged_copies)
        if self.status == Status.CONVERGED and repays_batches(estimator.problems[0], replicates):
            number = np.arange(len(self.labels)) if self.units.number is None else self.units.number
            unit = self.layout.arrange(number.astype(float))
            largest_unit = max(stage.unit.max(initial=1.0) for stage in self.stages)
            tolerance = max(_REPLICATE_STEP / largest_unit, _LEAST_STEP)
            with float64():
                job = Resampling(unit.astype(np.int32), float(tolerance))
                anchored = estimator.anchored(self.solutions, self.arranged_copies, job)
        solve = type(estimator).solve if with_jumps else Estimator.solve_coefficients
        return Refit(solve, estimator, estimator.problems, anchored)

    def recomputed(self) -> list[tuple[Any, Any]]:
        """What any code of the user's gives at the estimate, each beside what it gave the solver."""
        (solution,) = self.solutions
        return [
            (loglik_at(self.likelihood.problem, self.arranged_copies, solution.estimate), solution.loglik)
        ]

    @property
    def ties(self) -> str:
        """The rule that was used. Two outcomes may each have their own."""
        return " and ".join(dict.fromkeys(each.specification.rules.ties for each in self.outcome_fits))

    @property
    def arranged_copies(self) -> Any:
        return self.layout.arrange(self.copies)

    def arranged(self, draws: Float[np.ndarray, "replicates units"]) -> Float[np.ndarray, "replicates rows"]:
        """From the copies of each unit to those of the problem's rows."""
        source, copies = self.layout.source, np.zeros((len(draws), len(self.layout.problem.weight)))
        copies[:, : len(source)] = self.units.to_rows(draws).take(source, axis=1)
        return copies

    @property
    def why_no_errors(self) -> str:
        """Nothing, if it has standard errors."""
        return "it is a replicate, which has estimates and predictions only." * self.is_replicate

    @property
    def penalty(self) -> float | None:
        """What a penalty takes from the log-likelihood at the estimate."""
        return None

    def require_errors(self, wanted: str) -> None:
        if self.why_no_errors:
            raise ValueError(f"This fit has no {wanted}: {self.why_no_errors}")

    @cached_property
    def stages(self) -> list[Coefficients]:
        return self.read(self.solutions)

    @property
    def estimates(self) -> Float[np.ndarray, " terms"]:
        """On scales without bounds, as the covariance is."""
        return np.concatenate([stage.estimates for stage in self.stages])

    @property
    def loglik(self) -> float:
        return sum(float(solution.loglik) for solution in self.solutions) + (self.penalty or 0.0)

    @property
    def status(self) -> Status:
        return overall_status(self.solutions)

    @cached_property
    def bounds(self) -> list[Bounds]:
        return [bounds for terms in self.parts.values() for bounds in terms.values()]

    @property
    def terms(self) -> pd.MultiIndex:
        """A copy, since it ends up in tables that a user may rename in place."""
        return _index_of(tuple((part.name, tuple(terms)) for part, terms in self.parts.items())).copy()


def describe_sample(sample: Sample, kinds: dict[str, Bool[np.ndarray, " rows"]]) -> dict[str, Any]:
    """The fields of any fit that its rows give."""
    shared = {name: getattr(sample, name) for name in ("strata", "stratum", "copies", "subjects", "units")}
    return shared | {"census": Census.of(sample, kinds), "labels": sample.frame.index}


def overall_status(solutions: Solutions) -> Status:
    return Status(max(int(solution.status) for solution in solutions))


def natural_scale(
    bounds: Sequence[Bounds], free: Float[np.ndarray, "*rows terms"]
) -> Float[np.ndarray, "*rows terms"]:
    natural = np.array(free)
    with np.errstate(over="ignore"):
        for term, each in enumerate(bounds):
            natural[..., term] = each.constrain(free[..., term])
    return natural


@lru_cache(64)
def _index_of(parts: tuple[tuple[str, tuple[str, ...]], ...]) -> pd.MultiIndex:
    pairs = [(i, term) for i, (_, terms) in enumerate(parts) for term in terms]
    names = list(dict.fromkeys(term for _, term in pairs))
    # Built from codes, so that pandas sees the parts as sorted and looks them up without a warning.
    codes = [[i for i, _ in pairs], [names.index(term) for _, term in pairs]]
    levels = [[part for part, _ in parts], names]
    return pd.MultiIndex(levels, codes, names=["part", "term"], verify_integrity=False)
