"""An estimate with its errors, and the doubts that go with them."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Bool, Float

from ..data.strata import is_fixed_by
from ..engine.inference.coefficients import Coefficients
from ..engine.inference.estimator import Statistic
from ..engine.inference.maximum_likelihood import MaximumLikelihood
from ..engine.runtime import float64
from ..engine.solvers.solution import Status
from .estimate import Estimate
from .leverage import Columns, Shares, variance_shares
from .refits import FixedDraws, Refitter
from .small_samples import MOST_HALVED, Errors, bias_by_halves, jackknifed, passed_on

# In smaller strata a bootstrap of subjects is off by more than about a tenth.
_SMALL_STRATA = 10


@dataclass(frozen=True)
class FittedModel(Estimate):
    # A fit that was saved before errors were corrected keeps those that it had.
    is_corrected: bool = field(default=True, kw_only=True)

    # Into halves. At 500 rows, so many show a slope's bias to a fifth of a standard error.
    splits = 8

    @abstractmethod
    def columns(self) -> Iterator[Columns]:
        """Of each linear predictor."""

    @property
    @abstractmethod
    def bounded_terms(self) -> list[int]:
        """The places of the parameters that have a bound, and a profile."""

    @property
    def last_likelihood(self) -> MaximumLikelihood:
        """What its last stage maximises, with any earlier ones held."""
        return self.likelihood

    def solver_influence(self, statistic: Statistic | None = None) -> Float[np.ndarray, "values rows"]:
        """Of each row's copies, on a statistic or by default on the solver's coefficients."""
        own, at = self.estimator, (self.solutions, self.arranged_copies)
        with float64():
            influence = own.influence(*at) if statistic is None else own.influence_on(*at, statistic)
        return self.layout.collect(np.asarray(influence))

    def covariance_of(
        self, statistic: Statistic, other: Statistic | None = None
    ) -> Float[np.ndarray, "values others"]:
        """What the estimate's error brings to it, or between it and another, by the observed information."""
        with float64():
            return self.likelihood.covariance(self.solutions, self.arranged_copies, statistic, other)

    @property
    def has_sandwich(self) -> bool:
        return self.units.robust or not self.is_likelihood

    def influence(self) -> Float[np.ndarray, "terms rows"]:
        """On the user's coefficients, on scales without bounds. NaN for each that has no estimate."""
        self.require_errors("influence")
        lost = np.isnan(self.estimates)
        if self.status > Status.DIVERGED or lost.all():
            return np.full((len(lost), len(self.labels)), np.nan)
        influence = (
            scipy.linalg.block_diag(*(stage.matrix for stage in self.stages)) @ self.solver_influence()
        )
        influence[lost] = np.nan
        return influence

    @property
    def why_unsettled(self) -> str:
        """Why a coefficient has run off, and what to do, if it can say more than its parts do."""
        return ""

    @property
    def rivals(self) -> dict[int, Coefficients]:
        """For each stage whose likelihood was found to have several maxima, the best of the others."""
        return {}

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those that the solutions do not show."""
        if self.why_no_errors:
            return ()
        if (
            self.has_sandwich
            and self.status == Status.CONVERGED
            and not np.isfinite(self.plain_covariance).all()
        ):
            return ("The rows' influence could not be computed, so the standard errors are NaN. Bootstrap.",)
        return ()

    @property
    def resampling_doubts(self) -> tuple[str, ...]:
        """Of any kind of replicate."""
        units, columns = self.units, self.strata.columns
        if not columns or units.clustered or (size := units.copies.sum() / len(self.strata)) >= _SMALL_STRATA:
            return ()
        # A subject who keeps a stratum to itself is drawn whole.
        if units.number is not None and is_fixed_by(self.stratum, pd.Series(units.number)):
            return ()
        return (
            f"The strata hold {size:.2g} subjects on average, as matched sets do. Resampling subjects "
            f"breaks such sets up, and gives wrong errors. Fit with cluster={columns[0]!r} to resample "
            "whole strata.",
        )

    @property
    def jackknife_doubts(self) -> tuple[str, ...]:
        """Of deleting one unit at a time."""
        return ()

    @property
    def bootstrap_doubts(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def unit_influence(self) -> Float[np.ndarray, "terms units"]:
        return self.units.total(self.influence())

    @cached_property
    def plain_covariance(self) -> Float[np.ndarray, "terms terms"]:
        """To first order."""
        if self.why_no_errors:
            return np.full((len(self.estimates),) * 2, np.nan)
        return self.digest.covariance if self.digest else self._covariance()

    def _covariance(self) -> Float[np.ndarray, "terms terms"]:
        if self.has_sandwich:
            return self.units.squares(self.unit_influence)
        (stage,) = self.stages
        return stage.covariance

    @property
    def covariance(self) -> Float[np.ndarray, "terms terms"]:
        """That which is reported. A likelihood's is the one that other programs give."""
        return self.plain_covariance if self.is_likelihood else self.errors.covariance

    @cached_property
    def errors(self) -> Errors:
        """What intervals and tests use."""
        plain = self.plain_covariance
        if self.digest and self.digest.errors:
            return Errors(**self.digest.errors)
        if self.digest or not self.is_corrected:
            return Errors.normal(plain)
        chosen = self.sandwiched_terms & (np.diag(plain) > 0)
        errors = self._corrected(plain, chosen) if chosen.any() else Errors.normal(plain)
        return errors._replace(df=np.minimum(errors.df, self.curvature_df))

    @property
    def curvature_df(self) -> Float[np.ndarray, " terms"]:
        """Student's, for each error that is read from the information. Most are infinite."""
        return np.full(len(self.bounds), np.inf)

    def _corrected(
        self, plain: Float[np.ndarray, "terms terms"], chosen: Bool[np.ndarray, " terms"]
    ) -> Errors:
        return jackknifed(self.refitter, self.unit_influence, self.largest_shares(chosen), plain, chosen)

    def largest_shares(self, chosen: Bool[np.ndarray, " terms"]) -> Float[np.ndarray, " units"]:
        """Of each unit, in the variance or the information of any of these terms."""
        largest, names = (
            variance_shares(self.unit_influence[chosen], self.units).max(axis=0),
            set(self.terms[chosen]),
        )
        return np.max([largest, *(each.shares for each in self.leverages if each.term in names)], axis=0)

    @property
    def sandwiched_terms(self) -> Bool[np.ndarray, " terms"]:
        """Those whose sandwich is to be corrected."""
        return self.regression_terms & (
            not self.is_likelihood or (self.units.sampled and not self.units.explicit)
        )

    @property
    def regression_terms(self) -> Bool[np.ndarray, " terms"]:
        return np.array([part.formula is not None for part, own in self.parts.items() for _ in own], bool)

    @property
    def inflation(self) -> Float[np.ndarray, " terms"]:
        """Where a bias is a good part of the error: how the terms move with the log of a factor too large."""
        return np.zeros(len(self.bounds))

    @cached_property
    def bias(self) -> Float[np.ndarray, " terms"]:
        """That which intervals and tests allow for."""
        none = np.zeros(len(self.bounds))
        if self.digest:
            return none + self.digest.bias
        if self.why_no_errors or self.status != Status.CONVERGED or not self.is_corrected:
            return none
        if self.penalty is not None or self.units.copies.sum() > MOST_HALVED:
            return none
        if not (inflation := self.inflation).any():
            return none
        return bias_by_halves(self.refitter, self.fixed_draws, self.covariance, inflation, self.splits)

    @property
    def refitter(self) -> Refitter:
        """It holds the fit, so the fit keeps only its memory."""
        own = self.arranged, self.read, self.estimates, self.bounds
        return Refitter(self.estimator, self.units, *own, self._deletions)

    @cached_property
    def _deletions(self) -> dict[tuple[int, ...], Any]:
        return {}

    @cached_property
    def leverages(self) -> list[Shares]:
        return [own for each in self.columns() for own in each.shares(self.units, self.copies)]

    @property
    def fixed_draws(self) -> FixedDraws:
        return FixedDraws(self.units.copies, self.units.total(self.outcome_fits[0].row_keys[None])[0])

    @cached_property
    def profile_ends(self) -> dict[tuple[int, float], Any]:
        """Those found so far, by the term and the level."""
        return {}

    def sandwich(self, influence: Float[np.ndarray, "values rows"]) -> Float[np.ndarray, "values values"]:
        """Of any values, with what they inherit of the coefficients' correction."""
        units = self.units
        plain = units.squares(own := units.total(influence))
        if self.is_likelihood or not self.errors.method:
            return plain
        return plain + passed_on(own, self.unit_influence, units, self.covariance)

    def solver_covariance(self) -> Float[np.ndarray, "terms terms"]:
        if self.digest and self.digest.solver_covariance is not None:
            return self.digest.solver_covariance
        if self.has_sandwich:
            return self.solver_sandwich()
        curvatures, axes = self.stages[0].principal_axes
        return (axes / curvatures) @ axes.T

    def solver_sandwich(self) -> Float[np.ndarray, "terms terms"]:
        if self.digest and self.digest.solver_sandwich is not None:
            return self.digest.solver_sandwich
        return self.sandwich(self.solver_influence())

    @property
    def largest_errors(self) -> Float[np.ndarray, " terms"]:
        """To first order, or the curvature's where larger: near a boundary a sandwich collapses."""
        by_curvature = np.concatenate([np.diag(stage.covariance) for stage in self.stages])
        return np.sqrt(np.fmax(by_curvature, np.diag(self.plain_covariance)))

    @property
    def predictor_units(self) -> Float[np.ndarray, " terms"]:
        """A sizeable move of each term's predictor: 1 for the logarithm of a hazard, odds or time."""
        return np.ones(len(self.bounds))
