"""What the models of one outcome share: from their declaration to their estimate."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import jax
import numpy as np

from ..data.intervals import IntervalCensored
from ..data.measurements import refuse_lower_bounds
from ..data.misreadings import seen_but_unquantified, warn_of_unflagged_zeros
from ..data.outcome import Outcome
from ..data.sample import Sample
from ..engine.runtime import require_threads
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, DataError, keeping_warnings, require_choice, warn
from ..fitting.arrays.fit import ArrayFit, fit_arrays, read_constants
from ..fitting.by_likelihood import fit_by_likelihood
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.options import PenaltyFunction, Request, Ridge
from ..fitting.specification import Specification
from ..fitting.tie_rules import under_rule
from ..fitting.without_rows import Kept, keep_outcome, restore_outcome
from ..results.doubts import name_coefficients
from ..results.outcome_fit import Fit
from ..turns import out_of_turn
from .identification import doubts_of_sets, require_exact_value, require_order
from .model import Model

OutcomeFitType = TypeVar("OutcomeFitType", bound=Fit)
NO_ONE_LIKELIHOOD = "is not fitted by one likelihood"


class OutcomeModel(Model[OutcomeFitType]):
    """A model of one outcome."""

    _outcomes: ClassVar[tuple[type[Outcome], ...]]
    _fit_type: type[OutcomeFitType]
    _fitted_type: type[FittedOutcome] = FittedOutcome
    # Why it has no `fit_arrays`. Nothing, if it has.
    _why_no_arrays: str = ""

    def fit_arrays(
        self,
        arrays: Mapping[str, Any],
        outcome: Outcome,
        *,
        weights: Any = None,
        strata: Any = None,
        constants: Mapping[str, Any] | None = None,
        penalty: Ridge | PenaltyFunction | None = None,
        solver: Any = "newton",
        se: bool = False,
    ) -> ArrayFit:
        """Fit as a pure JAX function, which composes with ``jax.jit``, ``jax.vmap`` and ``jax.grad``.

        It climbs from one start, and cannot warn: read ``converged``. JAX must be set to 64 bits. It cannot
        look at the data, so ``ties="auto"`` is ``"breslow"`` here, but for `interval_censored`.

        Parameters
        ----------
        arrays : dict
            Numbers by the names that the formulas and the outcome use. A covariate may be a matrix.
        outcome, penalty, solver
            As in `fit`.
        weights, strata : str or array, optional
            Frequencies, and a number for each row's stratum.
        constants : dict, optional
            In place of values that the model holds: a copula's ``"tau"`` or ``"theta"``, the parameter of a
            ``"transform"`` or ``"competing_transform"``, or a `RowModel`'s constants.
        se : bool
            Whether to give standard errors too, from the observed information.
        """
        if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            raise RuntimeError(
                "fit_arrays needs 64 bits. First call jax.config.update('jax_enable_x64', True)."
            )
        if self._why_no_arrays:
            raise ValueError(f"{type(self).__name__} {self._why_no_arrays}, so it has no fit_arrays.")
        require_threads()
        request = Request.of(solver, penalty)
        # Another thread may be waiting for the same program, and must not hold the turn while it does.
        with out_of_turn():
            (outcome,) = self._read_outcomes(outcome, request)
            own, given = self._for_arrays(outcome, constants or {})
            # Traced data cannot be looked at.
            usual = (
                "grouped" if outcome.has_intervals and not self._instead_of_grouping(request) else "breslow"
            )
            rule = usual if self._ties == ("auto",) else self._ties[0]
            return fit_arrays(
                replace(own, rules=replace(own.rules, ties=rule)),
                given,
                outcome,
                arrays,
                reads_zeros=self._reads_zeros(outcome),
                weights=weights,
                strata=strata,
                request=request,
                se=bool(se),
            )

    def _for_arrays(
        self, outcome: Outcome, constants: Mapping[str, Any]
    ) -> tuple[Specification, dict[str, Any]]:
        """The model while JAX may be tracing, and the values that take the place of those it holds."""
        specification = self._declare(outcome)
        return specification, read_constants(specification, constants)

    @abstractmethod
    def _declare(self, outcome: Outcome) -> Specification:
        """The model, whatever the data."""

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        """The model, with what these data change in it or give cause to say."""
        if sample.subjects is not None:
            raise DataError(f"{type(self).__name__} cannot honour id=: each row must be a subject.")
        return self._declare(outcome)

    def _without_mixture(self, outcome: Outcome) -> Specification:
        """What is left of a mixture if the data cannot show its group apart."""
        raise NotImplementedError

    def _specified_as(self, kept: Kept, outcome: Outcome) -> Specification:
        """As much of `_specify` as predictions need, without the data."""
        own = self._declare(outcome)
        return (
            self._without_mixture(outcome)
            if own.mixture and own.mixture.part not in kept["predictors"]
            else own
        )

    def _kept(self, fitted: FittedOutcome) -> Kept:
        # Its cells may have made it another outcome than the one that was given.
        return keep_outcome(fitted) | {"outcome": fitted.outcome}

    def _restored(self, kept: Kept, outcomes: tuple[Outcome, ...]) -> OutcomeFitType:
        specification = self._specified_as(kept, outcome := kept["outcome"])
        return self._fit_type(self, restore_outcome(self._fitted_type, kept, specification, outcome))

    def _specified(
        self, sample: Sample, outcome: Outcome, request: Request, given: Specification | None = None
    ) -> Specification:
        """By default `_specify`, under its rule for ties and with the doubts that any model can have."""
        own, obstacle = given or self._specify(sample, outcome), self._instead_of_grouping(request)
        own = under_rule(own, sample, self._ties[0], obstacle, self._has_efron(outcome))
        if own.side == "either":
            return replace(own, doubts=(*own.doubts, *doubts_of_sets(sample, own)))
        if own.mixture is None:
            return own
        return replace(own, doubts=(*own.doubts, *seen_but_unquantified(sample.response)))

    @property
    def _ties(self) -> tuple[str, ...]:
        """A model without the field has the density of its source."""
        return (getattr(self, "ties", "breslow"),)

    def _under(self, rules: Sequence[str]) -> Self:
        (rule,) = rules
        model: Any = self
        return self if getattr(self, "ties", rule) == rule else replace(model, ties=rule)

    def _instead_of_grouping(self, request: Request) -> str:
        """What to do about ties if the fit has no grouped form. Nothing, if it has one."""
        if not hasattr(self, "ties"):
            return (
                f"{type(self).__name__} has no grouped form. Use values with more digits, if there are any."
            )
        if (baseline := getattr(self, "baseline", "nonparametric")) != "nonparametric":
            return (
                f"baseline={baseline!r} has no grouped form. Use baseline='nonparametric', or give each "
                "value's range to interval_censored."
            )
        return "solver='em' has no grouped form. Use solver='newton'." if request.solver == "em" else ""

    def _require_rule(self, rules: tuple[str, ...]) -> None:
        require_choice("ties", self._ties[0], rules)
        if self._ties == ("grouped",) and (obstacle := self._instead_of_grouping(Request())):
            raise ValueError(f"ties='grouped' cannot be honoured: {obstacle}")

    def _takes_intervals(self, request: Request) -> bool:
        return IntervalCensored in self._outcomes and request.solver != "em"

    def _has_efron(self, outcome: Outcome) -> bool:
        return False

    def _reads_zeros(self, outcome: Outcome) -> bool:
        """Whether a value recorded as exactly 0 is a true zero."""
        return False

    def _has_em(self, outcome: Outcome) -> bool:
        return False

    @classmethod
    def _outcome_names(cls) -> list[str]:
        return list(map(_maker_of, cls._outcomes))

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        if not isinstance(outcome, self._outcomes):
            accepted = " or ".join(f"{name}(...)" for name in self._outcome_names())
            given = _maker_of(type(outcome)) if isinstance(outcome, Outcome) else type(outcome).__name__
            raise DataError(f"{type(self).__name__} needs an outcome made by {accepted}, not {given}.")
        if request.solver == "em" and (outcome.side == "either" or not self._has_em(outcome)):
            raise ValueError(
                f"{self!r} cannot honour solver='em' here. That is for ZeroInflatedCox(method='mal'), "
                "ZeroInflatedReversedCox, and MixtureCure with a known transform and without entry=. It "
                "needs a step baseline, and rows that are censored on one side."
            )
        if self._ties == ("grouped",) and (obstacle := self._instead_of_grouping(request)):
            raise ValueError(f"{type(self).__name__} cannot honour ties='grouped' here: {obstacle}")
        return (outcome,)

    def _checked(self, sample: Sample, outcome: Outcome) -> Sample:
        """The sample as the likelihood reads it."""
        if outcome.side == "left":
            refuse_lower_bounds(sample.frame, outcome, sample.response)
        if (reads_zeros := self._reads_zeros(outcome)) and outcome.entry is not None:
            raise DataError("A model with true zeros cannot honour entry=: no late entrant could be one.")
        if reads_zeros and not sample.crosses_zero:
            sample = replace(sample, response=sample.response.with_true_zeros())
        elif reads_zeros:
            warn_of_unflagged_zeros(outcome, sample.response)
        if outcome.side != "either" or not self._takes_intervals(Request()):
            require_exact_value(sample, outcome)
        elif outcome.has_intervals or not sample.response.exact.any():
            require_order(sample, outcome)
        return sample

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedOutcome:
        return fit_by_likelihood(checked, outcome, self._specified(checked, outcome, request), request)

    def _finite_if_possible(self, checked: Sample, outcome: Outcome, request: Request) -> FittedOutcome:
        """`_estimate`. Ties can give a density a maximum where the probabilities have none."""
        fitted = self._estimate(checked, outcome, request)
        is_chosen = self._ties == ("auto",) and fitted.ties == "grouped" and not outcome.has_intervals
        if not is_chosen or fitted.status == Status.CONVERGED:
            return fitted
        with keeping_warnings():
            plain = self._under(["breslow"])._estimate(checked, outcome, request)
        if (
            plain.status != Status.CONVERGED
            and np.isnan(plain.estimates).sum() >= np.isnan(fitted.estimates).sum()
        ):
            return fitted
        lost = name_coefficients(fitted.terms[np.isnan(fitted.estimates)]) or "the baseline"
        warn(
            f"The grouped likelihood of these data gives no estimate of {lost}, so this fit has "
            "ties='breslow'. Its estimate there is finite only by that approximation: do not rely on it.",
            ConvergenceWarning,
        )
        return plain

    def _fit(self, sample: Sample, outcomes: tuple[Outcome, ...], request: Request) -> OutcomeFitType:
        (outcome,) = outcomes
        if (
            self._takes_intervals(request)
            and (sets := outcome.as_sets(sample.frame, sample.response)) is not outcome
        ):
            # Its warnings have been given.
            with keeping_warnings():
                outcome, sample = sets, replace(sample, response=sets.read(sample.frame))
        fitted = self._finite_if_possible(self._checked(sample, outcome), outcome, request)
        return self._fit_type(self._under([fitted.ties]), fitted)


def _maker_of(outcome: type[Outcome]) -> str:
    """The function that makes it, such as ``right_censored``."""
    return re.sub("(?<=.)(?=[A-Z])", "_", outcome.__name__).lower()
