"""The fit of a linear model by likelihood. A first fit with one shape shows where the spline's knots go."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...data.event_spread import EventSpread
from ...data.outcome import Outcome
from ...data.sample import Sample
from ...engine.bounds import ABOVE_ZERO, POSITIVE
from ...engine.solvers.solution import Status
from ...errors import DataError, keeping_warnings
from ...fitting.baselines.interface import Baseline, Placing, log_of
from ...fitting.baselines.smooth import placed_rows
from ...fitting.baselines.spline import OUTER_SHARES, SplineBaseline
from ...fitting.by_likelihood import fit_by_likelihood
from ...fitting.declaration import Effects
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import FitState, Request
from ...fitting.specification import Part, ScalarParameter, Specification
from ...results.curves import Designs
from ..cure.declaring import declare_cure
from .error_law import LEVEL, REACH, UNIT, Accelerated

# What a fit learns from its rows before it is solved, by the names under which it is saved.
Learnt = dict[str, Any]
_NOTHING_LEARNT: Learnt = {"unit": 1.0, "df": 1, "level": 0.0, "reach": 1.0, "centre": 0.0, "shape": 1.0}
# The residuals are ranked as times are, by their exponentials.
_LARGEST_EXPONENT = 600.0


class _TimedSpecification(Specification):
    reads_time = True


def declare_smooth(
    latency: Effects, incidence: str | None, outcome: Outcome, title: str, is_log: bool, learnt: Learnt | None
) -> Specification:
    learnt = learnt or _NOTHING_LEARNT
    df, unit = learnt["df"], learnt["unit"]
    shapes = ("shape",) if df == 1 else tuple(f"shape_{k + 1}" for k in range(df))
    held: Any = {UNIT: unit, LEVEL: learnt["level"], REACH: learnt["reach"]}
    times = {"latency": replace(latency, start=learnt["centre"])}
    plain = declare_cure(Accelerated(is_log, shapes), incidence, times, outcome, title, (), constants=held)
    runaway = "the data do not fix the error's law" + ", whose spline needs a lower df" * (df > 1)
    part = Part("baseline", None, _meaning(learnt, is_log), runaway, is_nuisance=df > 1)
    bounds = POSITIVE if df == 1 else ABOVE_ZERO
    start = bounds.release(learnt["shape"])
    own: Any = {
        "parts": tuple(replace(each, unit=unit) if each.name == "latency" else each for each in plain.parts),
        "estimated": {name: ScalarParameter(part, name, bounds, start) for name in shapes},
    }
    return _TimedSpecification(**vars(plain) | own)


def _meaning(learnt: Learnt, is_log: bool) -> str:
    error = "error" if is_log else f"error / {learnt['unit']:g}"
    if learnt["df"] == 1:
        return f"the error's log cumulative hazard is shape * {error}"
    knots = ", ".join(f"{each:.3g}" for each in np.linspace(-1, 1, learnt["df"] + 1) * learnt["reach"])
    return (
        f"the error's log cumulative hazard is a spline in {error}.\n  It is {learnt['level']:.3g} at 0, and "
        f"its slope follows the shapes along the knots {knots}"
    )


@dataclass(frozen=True)
class FittedSmooth(FittedOutcome):
    learnt: Learnt

    kept_fields = ("learnt",)

    @property
    def state(self) -> FitState:
        return replace(super().state, adjustments=self.learnt)

    @property
    def bounded_terms(self) -> list[int]:
        """The shapes have the intervals that those of any smooth baseline have."""
        return []


def fit_smooth(
    sample: Sample, outcome: Outcome, specify: Any, baseline: Baseline, is_log: bool, request: Request
) -> FittedSmooth:
    """``specify`` makes the specification from what has been learnt."""

    def fitted(learnt: Learnt, start: Designs | None = None) -> FittedSmooth:
        kind = partial(FittedSmooth, learnt=learnt)
        found: FittedSmooth = fit_by_likelihood(sample, outcome, specify(learnt), request, kind, start)
        return found

    if request.state.adjustments:
        return fitted(request.state.adjustments)
    line, df = _from_moments(sample, outcome, is_log), 1
    if isinstance(baseline, SplineBaseline):
        df = baseline._knots(Placing(sample, 0, outcome.side, specify(line).mixture is not None)).size - 1
    if df == 1:
        return fitted(line)
    with keeping_warnings():
        first = fitted(line)
    near: Any = dict(first.coefficients if first.status <= Status.DIVERGED else first.starts[0].coefficients)
    linear = first.predictors["latency"].at(sample.frame, sample.stratum, near)[:, 0]
    low, high = _outer_residuals(sample, linear, None if is_log else line["unit"])
    shape, middle = float(np.exp(near.pop("shape")[0])), (low + high) / 2
    near["latency"] = near["latency"] + middle * first.predictors["latency"].intercept
    if first.status != Status.CONVERGED:
        near.pop("incidence", None)
    return fitted(line | {"df": df, "level": shape * middle, "reach": (high - low) / 2, "shape": shape}, near)


def _from_moments(sample: Sample, outcome: Outcome, is_log: bool) -> Learnt:
    """Those of the extreme-value law."""
    rows, middle = placed_rows(sample.response, 0, outcome.side)
    values = np.log(middle[rows]) if is_log else middle[rows]
    if len(np.unique(values)) < 2:
        raise DataError("A smooth law of the error needs two distinct exact times or intervals.")
    # A power of 2, so that scaling rounds nothing.
    unit = 1.0 if is_log else float(2 ** np.log2(values.std()).round())
    shape = float(np.pi / 6**0.5 / values.std() * unit)
    centre = float(values.mean() / unit + np.euler_gamma / shape)
    return _NOTHING_LEARNT | {"unit": unit, "shape": shape, "centre": centre}


def _outer_residuals(sample: Sample, linear: np.ndarray, unit: float | None) -> list[float]:
    """Those between which most events lie. The log scale has no unit."""

    def shifted(time: Any) -> Any:
        residual = (log_of(time) if unit is None else time / unit) - linear
        return np.where(time > 0, np.exp(residual.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)), 0.0)

    own = {name: getattr(sample.response, name) for name in ("time", "entry", "until")}
    moved = sample.response._replace(
        **{name: shifted(each) for name, each in own.items() if each is not None}
    )
    return list(map(float, EventSpread.of(moved, sample.frequency).log_quantiles(OUTER_SHARES)))
