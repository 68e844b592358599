"""Fit a linear model for the susceptible by a rank estimating function."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..data.follow_up import too_short
from ..data.layout import Layout, lay_out_residuals
from ..data.outcomes import Outcome
from ..data.sample import Sample
from ..errors import DataError
from ..inference.ranked import covariance_at_slopes
from ..inference.replicates import Refit
from ..likelihood.ranks import Method, Regression
from ..solvers.crossing import MOST_EVALUATIONS, Crossing, Metric
from ..solvers.ranked import Guess, Search, cross, scatter_of_events, solve_ranked
from ..solvers.solution import FLAT_CURVATURE, Solution, Status
from ..specification import Specification
from .predictor import Predictor
from .single import Fitted, describe

Matrix = Float[np.ndarray, "_rows terms"]

_START_SUSCEPTIBLE = 0.3
_QUARTILES_PER_DEVIATION = 1.349
# Differences reach this many least-squares standard errors each way, and further if they find no slope.
_BANDWIDTHS = (1.5, 6.0, 24.0, 96.0)
# A search is repeated, with a fresh slope, until it moves less than this many standard errors.
_SETTLED, _MOST_SEARCHES = 1.0, 6
# A jump of more standard deviations than this, at the estimate, is no small step of a nearly smooth function.
_LARGE_JUMP = 0.75


@dataclass(frozen=True)
class RankFitted(Fitted):
    """Its layout's slots are those of the residuals, at each stratum's centre."""

    scale: str
    time: Float[np.ndarray, " rows"]
    # It starts at the estimate.
    search: Search
    crossing: Crossing
    # In the solver's units.
    sandwich: Matrix

    @property
    def covariance(self) -> Matrix:
        lost, matrix = np.isnan(self.estimates), self.stages[0].matrix
        return np.where(lost[:, None] | lost, np.nan, matrix @ self.sandwich @ matrix.T)

    @property
    def doubts(self) -> tuple[str, ...]:
        doubts = list(super().doubts)
        if self.status > Status.DIVERGED:
            return tuple(doubts)
        if self.specification.has_cure and not doubts and self.posterior("incidence").min() > 0:
            doubts.append(too_short("on the axis of residuals, no subject is followed past the last event"))
        if self.crossing.jump > _LARGE_JUMP:
            doubts.append(
                f"The estimating function jumps by {self.crossing.jump:.2g} standard deviations or more at "
                "the estimate, as it does with few events or many tied times. The estimate sticks to such "
                "jumps, and its standard errors and intervals are unreliable."
            )
        return tuple(doubts)

    def refit(self) -> Refit:
        return Refit(solve_ranked, self.search, (self.layout.problem,))

    def posterior(self, part: str) -> Float[np.ndarray, " rows"]:
        return np.clip(self.crossing.kept.susceptible[: len(self.labels)], 0.0, 1.0)

    def on_scale(self, scale: str) -> "RankFitted":
        outcome: Any = self.layout.arrange(_on_scale(self.time, scale))
        regression = self.search.regression._replace(outcome=outcome)
        method = Method(int(self.search.method))
        return replace(
            self, scale=scale, **_solve(self.layout, regression, self.copies, self.predictors, method)
        )


def fit_ranked(
    sample: Sample, outcome: Outcome, specification: Specification, scale: str, method: Method
) -> RankFitted:
    predictors, designs = {}, {}
    for part in specification.parts:
        predictors[part.name], designs[part.name] = Predictor.learn(part, sample)
    if not predictors["latency"].terms:
        raise ValueError("The latency part has no covariate, so there is no slope. Use MixtureCure('1').")
    time = sample.response.time
    layout, regression = lay_out_residuals(sample, _on_scale(time, scale), designs, specification.row)
    del designs
    return RankFitted(
        **describe(sample, outcome, specification),
        **_solve(layout, regression, sample.copies, predictors, method),
        specification=specification,
        predictors=predictors,
        weibull=None,
        starts=(),
        rival=None,
        suffix="",
        scale=scale,
        time=time,
    )


def _on_scale(time: Float[np.ndarray, " rows"], scale: str) -> Float[np.ndarray, " rows"]:
    return np.log(time) if scale == "log" else time


class _Slope(NamedTuple):
    """Derivatives in the latency coefficients, by central differences wide enough to span many jumps."""

    function: Matrix
    incidence: Matrix
    metric: Metric
    # Whether the function rises in every direction.
    rises: bool


@dataclass(frozen=True)
class _Solver:
    regression: Regression
    on_device: Regression
    copies: Any
    # Moves of the slopes that change the events' predictors by a sum of squares of 1, and are uncorrelated.
    directions: Matrix

    def run(self, search: Search, most_evaluations: int = MOST_EVALUATIONS) -> tuple[Crossing, Solution]:
        return jax.device_get(
            cross(search._replace(regression=self.on_device), self.copies, most_evaluations)
        )

    def settle(self, search: Search, most_searches: int) -> tuple[Search, Crossing, Solution, _Slope]:
        slope, evaluations = self.slope(search), 0
        for _ in range(most_searches):
            crossing, solution = self.run(search._replace(metric=slope.metric))
            moved = np.linalg.norm(np.linalg.solve(slope.metric.move, crossing.place - search.start))
            search = search._replace(start=crossing.place, guess=crossing.kept.guess)
            evaluations += int(crossing.evaluations)
            if most_searches == 1 or crossing.status == Status.NOT_FINITE:
                break
            slope = self.slope(search)
            if crossing.status == Status.CONVERGED and moved < _SETTLED:
                break
        status = solution.status if slope.rises else max(int(solution.status), Status.STALLED)
        solution = solution._replace(status=np.array(status), evaluations=np.array(evaluations))  # type: ignore[arg-type]
        return search._replace(metric=slope.metric), crossing, solution, slope

    def slope(self, search: Search) -> _Slope:
        deviation, directions = self._deviation(search.start), self.directions
        for bandwidth in _BANDWIDTHS:
            moves = bandwidth * deviation * directions
            ends = [
                self.run(search._replace(start=search.start + move), 1)[0].kept
                for move in (*moves.T, *-moves.T)
            ]
            values = np.array(
                [[*end.cure.estimate.coefficients.get("incidence", ()), *end.value] for end in ends]
            )
            derivatives = np.subtract(*np.split(values, 2)).T @ np.linalg.inv(2 * moves)
            incidence, function = np.split(derivatives, [-len(moves)])
            spread = np.mean([end.spread for end in ends]) / np.sqrt(float(ends[0].cure.mass))
            with np.errstate(invalid="ignore", divide="ignore"):
                standardise: Any = directions.T / spread
                rise = standardise @ function @ (deviation * directions)
            if np.isfinite(rise).all() and np.linalg.eigvals(rise).real.min() > 1e-3:
                move: Any = np.linalg.inv(standardise @ function)
                return _Slope(function, incidence, Metric(standardise, move), True)
        move = deviation * directions
        return _Slope(function, incidence, Metric(standardise, move), False)

    def _deviation(self, slopes: Any) -> float:
        """Of the events' residuals, by their quartiles unless those are tied."""
        problem, stratum = self.regression.unsorted, self.regression.stratum
        weight = np.asarray(problem.exact * problem.weight * np.asarray(self.copies))
        residual = np.asarray(self.regression.outcome - self.regression.covariates @ slopes)
        mass = np.bincount(stratum, weight)
        residual = residual - (np.bincount(stratum, weight * residual) / np.where(mass > 0, mass, 1))[stratum]
        low, high = np.quantile(residual, [0.25, 0.75], weights=weight, method="inverted_cdf")
        deviation = np.sqrt(np.average(residual**2, weights=weight))
        return float(
            (high - low) / _QUARTILES_PER_DEVIATION if high - low > 1e-9 * deviation else deviation or 1.0
        )


def _solve(
    layout: Layout,
    regression: Regression,
    copies: Float[np.ndarray, " rows"],
    predictors: dict[str, Predictor],
    method: Method,
) -> dict[str, Any]:
    """The fields of a fit that solving gives."""
    with jax.enable_x64(True):
        on_device, device_copies = jax.device_put((regression, layout.arrange(copies)))
        # The outcome rides along as a last covariate, which gives least squares among the events.
        columns: Any = np.column_stack([regression.covariates, regression.outcome])
        moments = np.asarray(scatter_of_events(on_device._replace(covariates=columns), device_copies))
        scatter = moments[:-1, :-1]
        _require_variation(scatter, predictors["latency"])
        solver = _Solver(regression, on_device, device_copies, np.linalg.inv(np.linalg.cholesky(scatter)).T)

        coefficients: Any = {name: each.start for name, each in predictors.items()} | {"latency": np.zeros(0)}
        susceptible: Any = np.where(regression.unsorted.exact, 1.0, _START_SUSCEPTIBLE)
        start, identity, gehan = (
            np.linalg.solve(scatter, moments[:-1, -1]),
            np.eye(len(scatter)),
            np.array(Method.GEHAN),
        )
        first: Any = regression, gehan, start, Guess(coefficients, susceptible), Metric(identity, identity)  # type: ignore[arg-type]
        search = Search(*first)
        if method != Method.GEHAN:
            # Gehan's function is the nearest to monotone, so it leads to the right one of several crossings.
            search = solver.settle(search, 1)[0]._replace(method=np.array(method))  # type: ignore[arg-type]
        search, crossing, solution, slope = solver.settle(search, _MOST_SEARCHES)

        placed = search._replace(regression=on_device)
        at_slopes = np.asarray(covariance_at_slopes(placed, device_copies, crossing.kept.cure.estimate))
        axis = jax.device_get(_axis(on_device, search.start))
    slots = int(regression.unsorted.exact.sum()) + len(regression.strata)
    slot_stratum = np.cumsum(axis[0][:slots]) - 1
    return {
        "layout": replace(
            layout, slot_time=np.where(axis[0], -np.inf, axis[1])[:slots], slot_stratum=slot_stratum
        ),
        "solutions": (solution,),
        "search": search,
        "crossing": crossing,
        "sandwich": _sandwich(at_slopes, slope),
    }


@jax.jit
def _axis(regression: Regression, slopes: Any) -> tuple[Any, Any]:
    axis = regression.axis(slopes)
    return axis.problem.opens, axis.time


def _sandwich(at_slopes: Matrix, slope: _Slope) -> Matrix:
    """The slopes undo the function's error, and the incidence coefficients follow the slopes."""
    if not slope.rises:
        return np.full_like(at_slopes, np.nan)
    bread, others = np.eye(len(at_slopes)), len(slope.incidence)
    bread[:, others:] = -np.vstack([slope.incidence, np.eye(len(slope.function))]) @ np.linalg.inv(
        slope.function
    )
    return bread @ at_slopes @ bread.T


def _require_variation(scatter: Matrix, latency: Predictor) -> None:
    sizes, axes = np.linalg.eigh(scatter)
    if sizes[0] <= FLAT_CURVATURE * max(sizes[-1], 1.0):
        to_user = latency.whitening.to_user
        share = np.abs(to_user @ axes[:, 0]) / np.linalg.norm(to_user, axis=1)
        names = ", ".join(repr(term) for term, each in zip(latency.terms, share, strict=True) if each > 1e-4)
        raise DataError(
            f"Among the events, {names} of the latency part is constant or collinear, so there is no "
            "slope to estimate. Merge levels that have no event, or drop the term."
        )
