"""How a fit's curves in one stratum vary: by the delta method, or for a rank estimate by refitting."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from jaxtyping import Float, Int

from ..data.near_ties import TIE_TOLERANCE
from ..engine.inference.draws import Draws
from ..engine.inference.estimator import Readout
from ..engine.inference.replicates import Budget
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, warn
from ..fitting.fitted_model import FittedModel
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values
from ..models.aft_cure.curves import ShiftedCurves
from ..models.aft_cure.estimator import FittedRanks
from .bands import Coverage, Deviations, Input, Linearised, Spread, root_of
from .baselines import Flags, baseline_of, transformed
from .replicates import Refits

Times = Float[np.ndarray, " columns"]
# The solver's columns, for some rows.
Designs = dict[str, Float[np.ndarray, "rows _terms"]]
# The loadings of the solver's coefficients.
Roots = dict[str, Float[np.ndarray, "_terms axes"]]


class Errors(Protocol):
    def spread(self, designs: Designs) -> Spread: ...


@dataclass(frozen=True)
class Wanted:
    """A row's cumulative hazard, or its chance of outlasting each time."""

    survival: bool
    susceptible: bool = False

    def of(
        self, fitted: FittedOutcome, predictors: dict[str, Values], hazard: Values, in_tail: Flags
    ) -> Values:
        if not self.survival:
            return hazard
        if self.susceptible and "incidence" in predictors:
            predictors = predictors | {"incidence": np.full_like(predictors["incidence"], np.inf)}
        return fitted.specification.survival(predictors, hazard, in_tail)


def linear_inputs(fitted: FittedOutcome, roots: Roots, designs: Designs) -> dict[str, Input]:
    """The predictors of these designs, and the estimated parameters on their free scales."""
    designs = designs | {name: np.ones((1, 1)) for name in fitted.specification.estimated}
    return {
        part: Input(design @ fitted.coefficients[part][:, None], (design @ roots[part])[:, None])
        for part, design in designs.items()
    }


@dataclass(frozen=True)
class DeltaErrors:
    fitted: FittedOutcome
    baseline: int
    wanted: Wanted
    roots: Roots
    log_cumulative: Input
    in_tail: Flags
    normals: Float[np.ndarray, "axes draws"]

    def spread(self, designs: Designs) -> Spread:
        fitted, inputs = self.fitted, linear_inputs(self.fitted, self.roots, designs)

        def values(log_cumulative: Values, *others: Values) -> Values:
            predictors = dict(zip(inputs, others, strict=True))
            with np.errstate(over="ignore"):
                exposure = np.exp(predictors[fitted.on_baselines[self.baseline].part.name] + log_cumulative)
            hazard = transformed(fitted, self.baseline, exposure, predictors)
            return self.wanted.of(fitted, predictors, hazard, self.in_tail)

        return Linearised(values, [self.log_cumulative, *inputs.values()], self.normals)


@dataclass(frozen=True)
class RefitErrors:
    """The fit comes first, and its replicates follow."""

    fits: list[ShiftedCurves]
    stratum: int
    times: Times
    wanted: Wanted

    def spread(self, designs: Designs) -> Spread:
        return _Refitted(self, designs)


@dataclass(frozen=True)
class _Refitted:
    errors: RefitErrors
    designs: Designs

    @cached_property
    def value(self) -> Values:
        return self._of(self.errors.fits[0])

    @cached_property
    def error(self) -> Values:
        return np.sqrt(sum(each[..., 0] ** 2 for each in self.deviations()) / (len(self.errors.fits) - 1))

    def deviations(self) -> Iterator[Deviations]:
        return ((self._of(each) - self.value)[..., None] for each in self.errors.fits[1:])

    def _of(self, blank: ShiftedCurves) -> Values:
        fitted, errors = blank.fitted, self.errors
        predictors = {
            part: design @ fitted.coefficients[part][:, None] for part, design in self.designs.items()
        }
        curves = blank.for_rows(np.full(len(predictors["latency"]), errors.stratum), predictors)
        return errors.wanted.of(fitted, predictors, *curves.hazard(errors.times))


@dataclass(frozen=True)
class CurveErrors:
    fitted: FittedOutcome
    # The fit whose solution holds the coefficients: that of the pair, if it was fitted jointly.
    owner: FittedModel
    coverage: Coverage

    def __post_init__(self) -> None:
        self.fitted.require_errors("intervals")

    def at(self, stratum: int, times: Times, wanted: Wanted, baseline: int = 0) -> Errors:
        fitted = self.fitted
        if isinstance(fitted, FittedRanks):
            return RefitErrors(self._refits, stratum, times, wanted)
        roots, (log_cumulative,) = self.loadings(stratum, times, [baseline])
        cumulative, in_tail = baseline_of(fitted, baseline).at(np.array([stratum]), times)
        if wanted.survival:
            # On a mirrored axis the distribution function ends at 0 below the jumps, but their sum does not.
            with np.errstate(divide="ignore"):
                log_cumulative = log_cumulative._replace(value=np.log(cumulative))
        normals = self.coverage.normals(log_cumulative.loading.shape[-1])
        return DeltaErrors(fitted, baseline, wanted, roots, log_cumulative, in_tail, normals)

    def loadings(self, stratum: int, times: Times, baselines: Sequence[int]) -> tuple[Roots, list[Input]]:
        """How the coefficients, and the logarithms of these baselines, move with one set of errors."""
        fitted = self.fitted
        steps = {k: _slots_read(fitted, stratum, times, k) for k in baselines if k not in fitted.weibulls}
        if fitted.layout.problem.stepped and not fitted.layout.problem.exact.any():
            raise ValueError(
                "With no exact time the baseline's error is not normal, and the bootstrap fails for it too, "
                "so its curves have no intervals. Those of the coefficients are valid."
            )
        if steps:
            roots, stacked = self._steps(*map(np.concatenate, zip(*steps.values(), strict=True)))
            loadings = dict(zip(steps, np.split(stacked, len(steps)), strict=True))
        else:
            suffix = "" if self.owner is fitted else fitted.suffix
            roots = {part: self._owner_roots[part + suffix] for part in fitted.coefficients}
        with np.errstate(divide="ignore"):
            return roots, [
                Input(np.log(steps[k][1])[None], loadings[k][None])
                if k in steps
                else self._weibull(k, stratum, times, roots)
                for k in baselines
            ]

    def _steps(self, slots: Int[np.ndarray, " columns"], sums: Times) -> tuple[dict[str, Any], np.ndarray]:
        fitted, varies = self.fitted, (sums > 0) & np.isfinite(sums)
        distinct, first, place = np.unique(slots[varies], return_index=True, return_inverse=True)
        terms = len(fitted.solution.information)
        arrays: Any = (
            np.eye(terms + len(distinct), terms),
            np.append(np.zeros(terms, int), distinct),
            np.append(np.zeros(terms), 1 / sums[varies][first]),
        )
        covariance = np.full((terms + len(distinct),) * 2, np.nan)
        if fitted.status == Status.CONVERGED and covariance.size:
            covariance = fitted.covariance_of_readout(Readout(*arrays))
        root = root_of(covariance)
        loading = np.zeros((len(slots), len(root)))
        loading[varies] = root[terms:][place]
        return _by_part(root, fitted.coefficients), loading

    def _weibull(self, baseline: int, stratum: int, times: Times, roots: Roots) -> Input:
        fitted, axis = self.fitted, self.fitted.weibulls[baseline]
        level, log_shape = axis.law.level, axis.law.log_shape
        inside = (times > 0) & np.isfinite(times)
        distance = axis.sign * (np.log(np.where(inside, times, 1.0)) - axis.centre[stratum])
        slopes = np.exp(fitted.coefficients[log_shape][stratum]) * distance
        loading = roots[level][stratum] + slopes[:, None] * roots[log_shape][stratum]
        return Input(np.log(baseline_of(fitted, baseline).at(np.array([stratum]), times)[0]), loading[None])

    @cached_property
    def _owner_roots(self) -> dict[str, Any]:
        owner, (solution,) = self.owner, self.owner.solutions
        covariance = np.full(solution.information.shape, np.nan)
        if owner.status == Status.CONVERGED:
            covariance = owner.solver_covariance()
        return _by_part(root_of(covariance), solution.estimate.coefficients)

    @cached_property
    def _refits(self) -> list[ShiftedCurves]:
        fitted, n = self.fitted, self.coverage.n
        assert isinstance(fitted, FittedRanks)
        draws = Draws(fitted.units.copies, np.zeros(len(fitted.units), int), self.coverage.seed)
        runs = Refits(fitted, draws.ordinary, True, Budget()).solutions(range(n))
        fits = [fitted.of_replicate(each) for each in runs if each[0].status == Status.CONVERGED]
        if len(fits) < 2:
            raise ValueError(f"Of {n:,} replicates {len(fits)} converged, so the curves have no intervals.")
        if len(fits) < n:
            warn(
                f"Of {n:,} replicates, {n - len(fits):,} failed, and the intervals leave them out.",
                ConvergenceWarning,
            )
        return [ShiftedCurves(each, np.zeros(0, int), {}) for each in (fitted, *fits)]


def _slots_read(
    fitted: FittedOutcome, stratum: int, times: Times, baseline: int
) -> tuple[Int[np.ndarray, " columns"], Times]:
    """The slot whose cumulative value a curve reads at each time, and that value."""
    layout, reach = fitted.layout, times * (1 + TIE_TOLERANCE)
    first, stop = np.searchsorted(layout.slot_stratum, [stratum, stratum + 1])
    later, offset = layout.slot_time[first + 1 : stop], fitted.first_jump(baseline)
    if fitted.specification.rules.mirrored:
        count = np.searchsorted(-later, -reach, side="left")
    else:
        count = np.searchsorted(later, reach, side="right")
    sums = np.cumsum(np.asarray(fitted.solution.jumps)[offset + first : offset + stop])[count]
    return offset + first + count, np.where((count == 0) & (reach < layout.slot_time[first]), 0.0, sums)


def _by_part(root: Float[np.ndarray, "values axes"], coefficients: dict[str, Any]) -> dict[str, Any]:
    parts = sorted(coefficients)
    return dict(
        zip(parts, np.split(root, np.cumsum([len(coefficients[part]) for part in parts])), strict=False)
    )
