"""Estimate the law of the truncation windows, or say why it has no estimate."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ...data.cells import name_rows, refuse
from ...data.outcomes import DoublyTruncated
from ...data.sample import Sample
from ...engine.programs.program import program
from ...engine.runtime import float64
from ...engine.solvers.solution import Status
from ...errors import DataError
from ...fitting.solving import STOPPING
from .bounds import Places, lawful_bound, lay_out_bounds
from .first_stage import LawEstimate, NonparametricLaw, ParametricLaw, WindowLaw, estimate_law
from .laws import TruncationLaw, family_of
from .nonparametric_windows import Windows
from .parametric_windows import ParametricWindows

Source = Int[np.ndarray, " unpadded"]
Saved = dict[str, Any] | None
Weight = Float[np.ndarray, " rows"]

# The quantiles of the times around which the largest linked group is looked for.
_ROOTS = np.linspace(0, 1, 11)
_linked, _log_density = program(Windows.linked), program(ParametricWindows.log_density)


class FittedLaw(NamedTuple):
    # It starts at the estimate.
    law: WindowLaw
    estimate: LawEstimate
    # Each parameter's estimate and standard error.
    table: pd.DataFrame


def fit_nonparametric(
    sample: Sample, outcome: DoublyTruncated, source: Source, weight: Weight, advice: str, saved: Saved = None
) -> FittedLaw:
    """``source`` gives the sample's row behind each weight, and ``advice`` ends the message of a failure."""
    places = Places.of(sample)
    start: Any = np.zeros(len(weight))
    law = NonparametricLaw(places.windows(source, len(weight)), start)
    with float64():
        fitted = _fit(law, weight, saved)
        estimate = fitted.estimate
        if estimate.status == Status.NO_TRUNCATION_LAW:
            roots = np.unique(np.quantile(places.own, _ROOTS, method="nearest"))
            apart = min(
                (~np.asarray(_linked(law.windows, weight, root))[places.own] for root in roots), key=np.sum
            )
            raise DataError(_why_none_exists(sample.frame[outcome.time], places, apart) + advice)
    if (status := Status(int(estimate.status))) != Status.CONVERGED:
        raise DataError(
            f"The NPMLE of the truncation law exists, but was not found ({status.label}): the windows "
            "overlap so little that its masses span too many orders of magnitude. Keep to a shorter range "
            f"of times{advice}"
        )
    return fitted


def _fit(law: WindowLaw, weight: Weight, saved: Saved) -> FittedLaw:
    estimate = LawEstimate(**saved) if saved else jax.device_get(estimate_law(law, weight, STOPPING))
    return FittedLaw(law._replace(start=estimate.start), estimate, _table({}))


def _why_none_exists(times: pd.Series, places: Places, apart: np.ndarray) -> str:
    core = places.own[~apart]
    leads_out, leads_in = places.hold(~apart, apart), places.hold(apart, ~apart)
    cause = {
        (True, False): "their windows hold none of the other rows' times",
        (False, True): "none of the other rows' windows holds their times",
    }.get((leads_out, leads_in), "no chain of windows leads both from their times to the others' and back")
    return (
        f"The NPMLE of the truncation law does not exist, because of {name_rows(times, apart)} of column "
        f"{times.name!r}: {cause}, so the data cannot tell how common such times are. Without them it "
        f"exists for the other {len(core):,}, whose times run from {places.times[core.min()]:g} to "
        f"{places.times[core.max()]:g}. Keep to that range, and read the results as being about it"
    )


def fit_parametric(
    sample: Sample,
    outcome: DoublyTruncated,
    source: Source,
    weight: Weight,
    law: str | TruncationLaw,
    saved: Saved,
) -> FittedLaw:
    name, bound = lawful_bound(sample, outcome)
    cells, title = sample.frame[name], f"the {law} law" if isinstance(law, str) else "your law"
    advice = "Use another law, or truncation='nonparametric'."
    if np.ptp(bound) == 0:
        raise DataError(
            f"Column {name!r} is constant, so it cannot follow {title}. Use truncation='nonparametric'."
        )
    family, guess = family_of(law, float(np.average(bound, weights=sample.frequency)))
    windows = lay_out_bounds(sample, outcome, family, source, len(weight))
    start: Any = np.append(guess, np.zeros(len(windows.back)))

    def by_row(values: Any) -> Float[np.ndarray, " sample"]:
        return np.asarray(values)[np.argsort(source)]

    with float64():
        impossible = ~np.isfinite(by_row(_log_density(windows, start, weight)))
        at_start = "" if isinstance(law, str) else " at its starting values"
        refuse(cells, impossible, f"values to which {title} gives no density{at_start},", advice)
        fitted = _fit(ParametricLaw(windows, start), weight, saved)
        estimate = fitted.estimate
        refuse(
            sample.frame[outcome.time],
            by_row(estimate.selection) <= 0,
            f"times that no window holds under {title},",
            advice,
        )
        if (status := Status(int(estimate.status))) != Status.CONVERGED:
            raise DataError(
                f"The parameters of {title} for column {name!r} have no estimate ({status.label}): the "
                f"bounds do not have its shape, or do not tell its parameters apart. {advice}"
            )
        if family is None:
            return fitted._replace(
                table=_table({"low": (bound.min(), np.nan), "high": (bound.max(), np.nan)})
            )
        free = estimate.point.coefficients[: len(guess)]
        values, slopes = map(np.asarray, jax.jvp(family.natural, (free,), (np.ones(len(free)),)))
    errors = slopes * np.sqrt(np.diag(np.linalg.inv(estimate.information))[: len(guess)])
    return fitted._replace(
        table=_table(dict(zip(family.names, zip(values, errors, strict=True), strict=True)))
    )


def _table(rows: dict[str, tuple[float, float]]) -> pd.DataFrame:
    return pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="parameter"), ["estimate", "se"], dtype=float
    )
