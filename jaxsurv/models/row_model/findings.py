"""Say in words what is wrong with a user's likelihood."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ...data.cells import name_rows
from ...engine.bounds import FLOOR, Floored
from ...engine.likelihood.objective import Objective
from ...engine.likelihood.problem import LEFT, SPANS, ParameterValues, PerRow, Problem
from ...engine.programs.program import program
from ...engine.runtime import float64
from ...engine.solvers.solution import Status
from ...results.doubts import find_doubts
from .fit import FittedRowModel

_WIDTH = 100
# How far from the start to look, in the solver's units. At the start itself many slopes coincide.
_NEARBY = 0.3
# An eigenvalue of the scores' correlations below this is rounding.
_DEPENDENT = 1e-12
# Over a thousandth of the way to a bound, a smooth slope changes by less than this fraction.
_NOISE = 0.005
_BOTH_BRANCHES = (
    "jnp.where differentiates the branch that it does not take too, so give that branch a safe input, "
    "as in jnp.log(jnp.where(row.exact, x, 1.0))."
)


class RowDerivatives(NamedTuple):
    value: PerRow
    # In each predictor, and then in the step baselines.
    slopes: tuple[dict[str, PerRow], Float[Array, "rows *baselines"]]
    # For each of those, the sum of its second derivatives with all inputs.
    curvatures: tuple[dict[str, PerRow], Float[Array, "rows *baselines"]]
    # The slope in the logarithm of a factor on all of a baseline's jumps.
    levels: Float[Array, "rows *baselines"]
    weight: PerRow


@program
def row_derivatives(problem: Problem, copies: PerRow, estimate: ParameterValues) -> RowDerivatives:
    objective = Objective.of(problem, copies, estimate)
    point = objective.point(estimate)
    observation = objective.observation(point)
    inputs = objective.predictors(point), objective.read(point).values
    both = jax.vmap(jax.value_and_grad(objective.row, argnums=(0, 1)))
    (value, slopes), (_, curvatures) = jax.jvp(
        lambda *at: both(*at, observation), inputs, jax.tree.map(jnp.ones_like, inputs)
    )
    levels = slopes[1] * inputs[1] + problem.exact if problem.stepped else slopes[1]
    if (crosses := objective.rows.crosses) is not None or problem.since is not None:
        along = point._replace(coefficients=0 * point.coefficients, log_jumps=jnp.ones_like(point.log_jumps))
        levels = jax.jvp(objective.row_logliks, (point,), (along,))[1] + (
            problem.exact if crosses is None else problem.exact & crosses
        )
    return RowDerivatives(value, slopes, curvatures, levels, objective.rows.weight)


@dataclass(frozen=True, repr=False)
class Findings:
    """What a check found: the model's faults as ``problems``, and the ``warnings`` that a fit would give."""

    problems: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, fitted: FittedRowModel, warnings: Sequence[str]) -> "Findings":
        doubts, faults = find_doubts(fitted), fitted.specification.faults
        # These are why a fit does not settle, and say so more exactly.
        problems = list(dict.fromkeys([*faults, *blind_spots(fitted), *cancellations(fitted)]))
        if not problems and fitted.status != Status.CONVERGED:
            problems = doubts
        of_data = fitted.specification.doubts
        others = [
            each
            for each in warnings
            if each not in (doubts if problems else ()) or (each in of_data and each not in problems)
        ]
        others += [
            f"The likelihood is 0/0 at {name} = 0, and its derivatives lose their digits to cancellation "
            f"near that bound. The fit therefore takes {FLOOR:g} for 0."
            for name, each in fitted.specification.estimated.items()
            if isinstance(each.bounds, Floored)
        ]
        if fitted.specification.why_no_curves:
            others.append(f"The fit has no curves: {fitted.specification.why_no_curves}")
        return cls(tuple(problems), tuple(others))

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [f"Problem: {each}" for each in self.problems] or ["No problem found."]
        lines += [f"Warning: {each}" for each in self.warnings]
        return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in lines)


def non_finite_rows(fitted: FittedRowModel) -> list[str]:
    """At the start, or else where the solver stopped. A network's training may be at fault, not its rows."""
    places = {"At the start": fitted.starts[0], "Where the solver stopped": fitted.solution.estimate}
    for place, estimate in places.items():
        if fitted.networks or not all(np.isfinite(each).all() for each in jax.tree.leaves(estimate)):
            continue
        if faults := [f"{place}, {each}" for each in _faults(fitted, _derivatives(fitted, estimate))]:
            return faults
    return []


def blind_spots(fitted: FittedRowModel) -> list[str]:
    """What no row's likelihood depends on, alone or in some combination."""
    start, draw = fitted.starts[0], np.random.default_rng(0).normal
    moved: Any = {
        part: each + _NEARBY * draw(size=len(each)) / max(len(each), 1) ** 0.5
        for part, each in sorted(start.coefficients.items())
    }
    found = _derivatives(fitted, start._replace(coefficients=moved))
    problem, slopes = fitted.layout.problem, found.slopes[0]
    counts = (found.weight != 0) & np.isfinite(found.value)
    unused = [
        name
        for name in (*fitted.predictors, *fitted.specification.estimated)
        if not slopes[name][counts].any()
    ]
    spots = [f"The likelihood does not use eta[{name!r}]." for name in unused if not name.startswith("_")]

    scores, names = [], []
    for name, terms, to_user in _terms(fitted):
        if name not in unused:
            scores += list(
                (slopes[name][:, None] * np.asarray(problem.designs[name]) @ np.linalg.inv(to_user)).T
            )
            names += terms
    stepped = [k for k in range(len(fitted.on_baselines)) if k not in fitted.axes]
    levels = np.reshape(found.levels.T, (-1, len(counts)))
    for k, level, exact in zip(stepped, levels, np.reshape(problem.exact.T, (-1, len(counts))), strict=False):
        if not (level - exact)[counts].any():
            spots.append(
                f"The likelihood does not use {_baseline(fitted, k)}, which then grows without bound."
            )
        scores.append(level)
        names.append(f"the level of {_baseline(fitted, k)}")
    signed = np.where(
        counts, np.sign(found.weight) * np.nan_to_num(np.reshape(scores, (-1, len(counts)))), 0.0
    )
    return spots + list(_dependences(fitted.layout.collect(signed), names))


def cancellations(fitted: FittedRowModel) -> list[str]:
    """Near a bound at which the likelihood has a limit, its slopes at two close values must agree."""
    found, start = [], fitted.starts[0]

    def at(name: str, free: float) -> tuple[Any, Any]:
        coefficients: Any = start.coefficients | {name: np.array([free])}
        rows = _derivatives(fitted, start._replace(coefficients=coefficients))
        return rows.value[rows.weight != 0], rows.slopes[0][name][rows.weight != 0]

    for name, each in fitted.specification.estimated.items():
        for bound, side in (each.bounds.lower, 1), (each.bounds.upper, -1):
            if np.isinf(bound):
                continue
            # Beside any other bound than 0, a float has no closer values.
            closest = 1e-14 if bound == 0 else 1e-9 * abs(bound)
            (near, _), (nearer, _), (_, slopes), (_, beside) = (
                at(name, each.bounds.release(bound + side * gap))
                for gap in (1e-5, 1e-7, closest, 1.001 * closest)
            )
            with np.errstate(invalid="ignore"):
                has_limit = np.abs(near - nearer) < 1e-2 * (1 + np.abs(near))
                is_noise = np.abs(slopes - beside) > _NOISE * np.abs(slopes)
            if has_limit.all() and is_noise.mean() > 0.25:
                found.append(
                    f"As {name} nears its bound {bound:g}, the likelihood's derivatives lose their digits to "
                    "cancellation, so a fit whose estimate lies there can fail. Use jnp.log1p and jnp.expm1, "
                    f"and a series where {name} is within 1e-4 of the bound, such as x - v * x**2 / 2 for "
                    "log1p(v * x) / v."
                )
    return found


def _derivatives(fitted: FittedRowModel, estimate: ParameterValues) -> RowDerivatives:
    with float64():
        return jax.device_get(row_derivatives(fitted.layout.problem, fitted.arranged_copies, estimate))


def _faults(fitted: FittedRowModel, found: RowDerivatives) -> Iterator[str]:
    """Each row is named once, under its first fault."""
    left = np.array(found.weight != 0)
    for what, bad in ("NaN", np.isnan(found.value)), ("infinite", np.isinf(found.value)):
        if (bad := bad & left).any():
            advice = " A chance of 0 makes a row impossible." if what == "infinite" else ""
            yield f"the log-likelihood is {what} in {_rows(fitted, bad)}.{advice}"
            left &= ~bad
    for what, (by_part, in_baselines) in {
        "gradient": found.slopes,
        "second derivative": found.curvatures,
    }.items():
        inputs = {
            "the baseline" if part.startswith("_") else f"eta[{part!r}]": each
            for part, each in by_part.items()
        }
        if fitted.layout.problem.stepped:
            inputs["the baseline"] = np.reshape(in_baselines, (len(left), -1)).sum(axis=1)
        bad_in = {name: left & ~np.isfinite(each) for name, each in inputs.items()}
        if (bad := np.any([*bad_in.values()], axis=0)).any():
            names = " and ".join(name for name, each in bad_in.items() if each.any())
            yield f"the {what} in {names} is not finite in {_rows(fitted, bad)}. {_BOTH_BRANCHES}"
            left &= ~bad


def _rows(fitted: FittedRowModel, bad: np.ndarray) -> str:
    layout, problem = fitted.layout, fitted.layout.problem
    exact, left = np.reshape(problem.exact, (len(bad), -1)).any(axis=1), np.asarray(problem.data[LEFT])
    entry, spans = np.asarray(problem.weight) < 0, np.asarray(problem.data.get(SPANS, False))
    kinds = {
        "exact": exact,
        "left-censored": left,
        "in an interval": spans,
        "right-censored": ~(exact | left | spans | entry),
        "at their entry": entry,
    }
    chosen = layout.collect(bad[None].astype(float))[0] > 0
    counts = ", ".join(f"{count:,} {kind}" for kind, rows in kinds.items() if (count := (bad & rows).sum()))
    return f"{name_rows(pd.Series(0, fitted.labels), chosen, values=False)} ({counts})"


def _baseline(fitted: FittedRowModel, number: int) -> str:
    return "the baseline" if len(fitted.on_baselines) == 1 else f"baseline[{number}]"


def _terms(fitted: FittedRowModel) -> Iterator[tuple[str, list[str], Float[np.ndarray, "terms terms"]]]:
    """Each of the solver's parts, with the user's names for it and the map to those."""
    for name, predictor in fitted.predictors.items():
        yield name, [f"{name}[{term}]" for term in predictor.terms], predictor.to_user
    for name in fitted.specification.estimated:
        yield name, [name], np.eye(1)
    for number, axis in fitted.axes.items():
        for name in axis.form.predictors:
            word = "level" if name == axis.form.level else "shape"
            yield (
                name,
                [f"the {word} of {_baseline(fitted, number)}"] * len(fitted.strata),
                np.eye(len(fitted.strata)),
            )


def _dependences(scores: Float[np.ndarray, "terms rows"], names: list[str]) -> Iterator[str]:
    """A move that changes no row's likelihood is a combination of the scores that is 0 in every row."""
    lengths, basis, kept = np.linalg.norm(scores, axis=1), np.zeros((0, scores.shape[1])), list[int]()
    for term, (name, score) in enumerate(zip(names, scores, strict=True)):
        if lengths[term] == 0:
            yield f"No row's likelihood depends on {name}."
            continue
        unit = score / lengths[term]
        weights = np.linalg.lstsq(basis.T, unit, rcond=None)[0]
        if ((unit - weights @ basis) ** 2).sum() > _DEPENDENT:
            basis, kept = np.vstack([basis, unit]), [*kept, term]
            continue
        others = dict.fromkeys(
            names[k] for k, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-4
        )
        yield (
            f"The likelihood cannot tell {name} from {' and '.join(others)}: they can move together and "
            "change no row. Drop one. A part that multiplies a baseline has no intercept if the baseline is "
            "scaled_by it."
        )
