"""How a fit's curves in one stratum vary, by the delta method."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float, Int

from ..engine.likelihood.law import Curve
from ..engine.solvers.solution import Status
from ..fitting.baselines.smooth import Smooth
from ..fitting.baselines.step import Steps
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.readouts import Wanted, covariance_with, covariances_with
from ..fitting.row_grid import RowGrid
from ..fitting.specification import Values
from .bands import Coverage, Linearised, Spread, root_of
from .curves import Curves, Designs, predictor_from

Times = Float[np.ndarray, " columns"]
# The loadings of the solver's coefficients.
Roots = dict[str, Float[np.ndarray, "_terms axes"]]

# From the designs of some rows to their values, with errors.
SpreadOf = Callable[[Designs], Spread]
# A chance this close to 0 or 1 has lost the digits that its error is made from.
_CERTAIN = 1e-12
# The share of a curve's fall that must be at exact values for its error to be normal.
_AT_EXACT_VALUES = 0.9
# So few are solved one by one, by the program that any other request has too.
_FEW_STRATA = 3


@dataclass(frozen=True)
class CurveErrors:
    fitted: FittedOutcome
    coverage: Coverage
    # By a stratum and its slots.
    _covariances: dict[tuple[int, ...], Any] = field(default_factory=dict, init=False)

    # Whether its curves vary as those of `replicates` do, and have no influence functions.
    by_refits: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.fitted.require_errors("intervals")

    def require_curves(self) -> None:
        if self.by_refits or None in self.fitted.specification.smooth:
            self.fitted.require_rows("an interval under a step baseline")
        self._require_normal()

    def replicates(self) -> Iterator[FittedOutcome]:
        raise NotImplementedError

    def expect(self, asked: Sequence[tuple[int, Times]], baselines: Sequence[int]) -> None:
        """Solve at once for the strata whose curves or baselines will be asked for at these times."""
        fitted = self.fitted
        has_steps = any(k not in fitted.axes for k in baselines)
        if (
            len(asked) > _FEW_STRATA
            and has_steps
            and fitted.status == Status.CONVERGED
            and fitted.are_strata_apart
        ):
            self.require_curves()
            if wanted := [own for each in asked if len((own := self._wanted(*each, baselines)[0]).slot)]:
                keys = ((each.stratum, *each.slot) for each in wanted)
                self._covariances.update(zip(keys, covariances_with(fitted, wanted), strict=True))

    def of_survival(self, curves: Curves, stratum: int, times: Times) -> SpreadOf:
        grid = replace(curves, stratum=np.array([stratum])).grid(times)
        roots, logs = self._loadings(stratum, times, range(len(curves.baselines))[: len(grid.baselines)])
        return self._delta(curves.curve, grid, roots, [loading for _, loading in logs])

    def of_survival_given(self, curves: Curves, stratum: int, times: Times, since: float) -> SpreadOf:
        both: Any = CurveErrors.of_survival(self, curves, stratum, np.append(times, since))
        return lambda designs: both(designs).over_last()

    def of_hazard(self, stratum: int, times: Times, baseline: int = 0) -> SpreadOf:
        specification = self.fitted.specification
        roots, ((value, loading),) = self._loadings(stratum, times, [baseline])
        grid = RowGrid({}, [value], data=specification.held)
        return self._delta(specification.hazard(baseline), grid, roots, [loading])

    def ends(self, chance: Values, spread: Spread, multiple: Values) -> tuple[Values, Values]:
        """Of the interval around a survival, or on a mirrored axis a distribution function."""
        certain = (chance > 1 - _CERTAIN) | (chance <= _CERTAIN * self.fitted.specification.rules.mirrored)
        inside = np.where(certain, 0.5, chance)
        return log_log_ends(chance, multiple * spread.error * ~certain / inside / -np.log(inside))

    @property
    def has_gaps(self) -> bool:
        """Whether a curve may fall anywhere within some intervals. A band then holds both of their ends."""
        return self.fitted.specification.rules.loose_jumps and self.fitted.outcome.has_intervals

    def latest(self, stratum: int, times: Times) -> Times:
        """Each time, or if the mass of an interval may lie before it, the end of that interval."""
        steps = self._baseline
        (slot,) = steps.enclosing(np.array([stratum]), times)
        return np.where(slot < 0, times, steps.time[slot])

    def jump_times(self, baseline: int) -> tuple[Int[np.ndarray, " jumps"], Times]:
        """The strata and times of the baseline's table."""
        strata, columns = self.fitted.baseline(baseline).listed()
        return strata, columns["time"]

    def _delta(self, curve: Curve, grid: RowGrid, roots: Roots, of_baselines: list[np.ndarray]) -> SpreadOf:
        fitted, normals = self.fitted, self.coverage.normals(next(iter(roots.values())).shape[1])

        def spread(given: Designs) -> Spread:
            designs = {part: given[part] for part in fitted.predictors if part in given}
            designs |= dict.fromkeys(fitted.parameters, np.ones((1, 1)))
            own = grid._replace(
                predictors={part: predictor_from(given | designs, part, fitted) for part in designs},
                data={name: given.get(name, each) for name, each in grid.data.items()},
            )
            loadings: dict[Any, Any] = {part: (each @ roots[part])[:, None] for part, each in designs.items()}
            loadings |= enumerate(of_baselines)
            return Linearised(*own.with_slopes(fitted.specification.on_free_scales(curve)), loadings, normals)

        return spread

    def _loadings(self, stratum: int, times: Times, baselines: Sequence[int]) -> tuple[Roots, list[Any]]:
        """How the coefficients move with one set of errors, and the logarithms of these baselines too."""
        fitted = self.fitted
        steps = {k: fitted.slots_read(stratum, times, k) for k in baselines if k not in fitted.axes}
        if steps:
            self.require_curves()
            roots, stacked = self._steps(*self._wanted(stratum, times, baselines))
            loadings = dict(zip(steps, np.split(stacked, len(steps)), strict=True))
        else:
            roots = self._roots
        with np.errstate(divide="ignore"):
            return roots, [
                (np.log(steps[k][1])[None], loadings[k][None])
                if k in steps
                else self._smooth(k, stratum, times, roots)
                for k in baselines
            ]

    def _wanted(self, stratum: int, times: Times, baselines: Sequence[int]) -> tuple[Wanted, Any, Any]:
        """The distinct logarithms that vary; which columns vary; and the place of each among those."""
        read = [self.fitted.slots_read(stratum, times, k) for k in baselines if k not in self.fitted.axes]
        slots, sums = map(np.concatenate, zip(*read, strict=True))
        varies = (sums > 0) & np.isfinite(sums)
        distinct, first, place = np.unique(slots[varies], return_index=True, return_inverse=True)
        return Wanted(stratum, distinct, 1 / sums[varies][first]), varies, place

    def _steps(self, wanted: Wanted, varies: Any, place: Any) -> tuple[dict[str, Any], np.ndarray]:
        fitted, terms = self.fitted, len(self.fitted.solution.information)
        covariance = np.full((terms + len(wanted.slot),) * 2, np.nan)
        if fitted.status == Status.CONVERGED and covariance.size:
            known = self._covariances.get((wanted.stratum, *wanted.slot))
            covariance = covariance_with(fitted, wanted) if known is None else known
        root = root_of(covariance)
        loading = np.zeros((len(varies), len(root)))
        loading[varies] = root[terms:][place]
        return _by_part(root, fitted.coefficients), loading

    def _smooth(self, baseline: int, stratum: int, times: Times, roots: Roots) -> tuple[Values, Values]:
        fitted = self.fitted
        logarithm, slopes = Smooth(fitted.axes[baseline], fitted.coefficients).log_with_slopes(stratum, times)
        return logarithm[None], np.sum(
            [each[:, None] * roots[name][stratum] for name, each in slopes.items()], 0
        )[None]

    def _require_normal(self) -> None:
        if not self._has_normal_errors:
            raise ValueError(
                "With few exact times and many times of inspection, a step baseline's error is not normal, "
                "and the bootstrap fails for it too, so its curves have no intervals. Fit with "
                "baseline='spline' for those. The intervals of the coefficients are valid."
            )

    @cached_property
    def _has_normal_errors(self) -> bool:
        """Steps have the usual error at exact values, and between visits on a few shared dates."""
        if not (fitted := self.fitted).specification.rules.loose_jumps:
            return True
        steps = self._baseline
        is_wide = steps.time > steps.after
        if fitted.outcome.has_intervals:
            is_pinned = not steps.falls[is_wide].sum() > (1 - _AT_EXACT_VALUES) * steps.falls.sum()
        else:
            is_pinned = bool((~is_wide & (steps.jump > 0)).any())
        return is_pinned or not fitted.has_many_intervals

    @cached_property
    def _baseline(self) -> Steps:
        return self.fitted.steps()

    @cached_property
    def _roots(self) -> Roots:
        fitted = self.fitted
        covariance = np.full(fitted.solution.information.shape, np.nan)
        if fitted.status == Status.CONVERGED:
            covariance = fitted.solver_covariance()
        return _by_part(root_of(covariance), fitted.coefficients)


def _by_part(root: Float[np.ndarray, "values axes"], coefficients: dict[str, Any]) -> dict[str, Any]:
    parts = sorted(coefficients)
    return dict(
        zip(parts, np.split(root, np.cumsum([len(coefficients[part]) for part in parts])), strict=False)
    )


def log_log_ends(chance: Values, reach: Values) -> tuple[Values, Values]:
    with np.errstate(over="ignore", divide="ignore"):
        log_hazard = np.log(-np.log(chance))
        lower, upper = (np.exp(-np.exp(log_hazard + move)) for move in (reach, -reach))
    return np.minimum(lower, chance), np.maximum(upper, chance)
