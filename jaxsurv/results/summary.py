"""A fit's summary: as text, as a data frame, as HTML and as CSV."""

import os
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data.cells import listed
from ..data.design import INTERCEPT
from ..engine.solvers.solution import Status
from ..fitting.estimate import natural_scale
from ..fitting.fitted_model import FittedModel
from ..fitting.small_samples import degrees_of_freedom
from ..fitting.specification import Part
from .doubts import name_coefficients
from .intervals import near_bounds
from .report import Report, Section
from .safe_csv import write_csv
from .wald import Wald

# With more degrees of freedom, Student's quantile is within 1% of the normal one.
_NEARLY_NORMAL = 125
_FEW_DF = 15
# An intercept's exponential is no ratio.
_OF_INTERCEPTS: dict[str | None, str] = {"odds ratio": "odds", "time ratio": "time"}


class Summary(str):
    """Text that shows as itself at the prompt, without quotes, and as tables in a notebook."""

    _report: Report
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each part and term, unrounded.

        The columns are ``estimate``, ``se``, ``lower``, ``upper`` and ``p_value``; then the exponentials
        ``ratio``, ``ratio_lower`` and ``ratio_upper``, and what they are in ``ratio_name``. Whatever a term
        lacks is NaN.
        """
        return self._table.copy()

    def to_html(self) -> str:
        """All that the text says, as a fragment of HTML."""
        return self._report.html()

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write `to_frame` to ``path``, or without one return the text.

        A name that a spreadsheet would take for a formula gets an apostrophe before it.
        """
        return write_csv(self._table, path)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.to_html()


def summarise(
    fitted: FittedModel, table: pd.DataFrame, level: float, remarks: list[str], doubts: list[str]
) -> Summary:
    """``table`` has the columns ``lower``, ``upper``, ``estimate`` and ``se``."""
    table = table[["estimate", "se", "lower", "upper"]]
    table = table.assign(p_value=np.where(fitted.regression_terms, Wald.of(fitted).p_values, np.nan))
    table = _with_ratios(table, [part for part, terms in fitted.parts.items() for _ in terms])
    sections = [_section(part, table, level) for part in fitted.parts]
    notes = notes_of(fitted)
    remarks = remarks + [f"Note: {note}" for note in notes] + [f"Warning: {doubt}" for doubt in doubts]
    report = Report(
        fitted.title,
        header_of(fitted)
        | ({"Data": "not held: the fit was saved without its rows"} if fitted.digest else {}),
        sections,
        remarks,
    )
    summary = Summary(report.text())
    summary._report, summary._table = report, table
    return summary


def notes_of(fitted: FittedModel) -> tuple[str, ...]:
    return fitted.notes if fitted.digest else (*fitted.notes, *_notes_on_intervals(fitted))


def _notes_on_intervals(fitted: FittedModel) -> Iterator[str]:
    errors, terms = fitted.errors, fitted.terms
    if not fitted.is_corrected and (fitted.sandwiched_terms.any()):
        yield (
            "It was saved by an earlier version, and keeps its plain sandwich, which is too small when a few "
            "rows carry an estimate. Fit the model again for corrected errors."
        )
    if fitted.is_likelihood and errors.method:
        yield f"The std. errors are the plain sandwich's. Intervals and p-values use one {errors.method}."
    if (few := errors.df < _NEARLY_NORMAL).any():
        names = (
            f"{df:.0f} for {name_coefficients([term])}"
            for term, df in zip(terms[few], errors.df[few], strict=True)
        )
        yield f"Intervals and p-values use Student's t. Its degrees of freedom are {listed(names)}."
    if (few := _is_thin(fitted)).any():
        yield (
            f"So few {fitted.units.noun}s carry the sandwich of {name_coefficients(terms[few])} that it may "
            "be far too small. It is left uncorrected, as in R. Use fit.jackknife()."
        )
    if (is_biased := fitted.bias != 0).any():
        estimates, centres = (
            natural_scale(fitted.bounds, fitted.estimates - bias)[is_biased] for bias in (0.0, fitted.bias)
        )
        shown = f"halves of the sample show a bias of {(1 - centres / estimates).max():.1%}"
        yield (
            f"A step baseline inflates the slopes: {shown} of them. "
            "Intervals and p-values allow for it, and the estimates do not. baseline='spline' has less."
            if fitted.regression_terms[is_biased].all()
            else f"A flexible baseline inflates {name_coefficients(terms[is_biased])}: {shown}. "
            "The interval allows for it, and the estimate does not."
        )
    if near := near_bounds(fitted):
        yield f"Near a bound, the interval is the profile likelihood's: {name_coefficients(terms[near])}."


def _is_thin(fitted: FittedModel) -> np.ndarray:
    """For each term, whether it has an uncorrected sandwich that rests on few units."""
    if fitted.why_no_errors or not (fitted.units.explicit and fitted.is_likelihood):
        return np.zeros(len(fitted.bounds), bool)
    return fitted.regression_terms & (degrees_of_freedom(fitted.unit_influence, fitted.units) < _FEW_DF)


def _with_ratios(table: pd.DataFrame, parts: list[Part]) -> pd.DataFrame:
    """``parts`` has each row's."""
    names = pd.Series(
        [_ratio_name(part, term) for part, (_, term) in zip(parts, table.index, strict=True)],
        table.index,
        object,
    )
    with np.errstate(over="ignore"):
        for ratio, column in {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}.items():
            table[ratio] = np.exp(table[column].where(names.notna()))
    return table.assign(ratio_name=names)


def _ratio_name(part: Part, term: str) -> str | float:
    name = part.ratio or np.nan
    return _OF_INTERCEPTS.get(part.ratio, name) if term == INTERCEPT else name


def header_of(fitted: FittedModel) -> dict[str, str]:
    if fitted.digest:
        return fitted.digest.header
    census = fitted.census
    rows = ", ".join(f"{count:,} {kind}" for kind, (count, _) in census.kinds.items())
    fields = {"Outcome": fitted.outcome_name, "Rows": f"{len(fitted.labels):,} ({rows})"}
    if fitted.subjects is not None:
        fields["Subjects"] = f"{len(fitted.subjects):,}, by {fitted.subjects.labels.name}"
    if census.weighted:
        weights = ", ".join(f"{weight:,.10g} {kind}" for kind, (_, weight) in census.kinds.items())
        fields["Total weight"] = f"{census.total_weight:,.10g} ({weights})"
    left_out = {"with missing values": census.incomplete, "with weight 0": census.weightless}
    if any(left_out.values()):
        fields["Left out"] = ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count)
    if fitted.strata.columns:
        fields["Strata"] = f"{len(fitted.strata):,}, by {', '.join(fitted.strata.columns)}"
    if (units := fitted.units).clustered:
        fields["Clusters"] = f"{len(units):,}, by {units.labels.name}"
    if (units.robust or not fitted.is_likelihood) and not fitted.why_no_errors:
        said = ["sandwich", "" if fitted.is_likelihood else fitted.errors.method]
        said += ["with sampling weights scaled to a mean of 1"] * units.sampled
        fields["Std. errors"] = ", ".join(filter(None, said))
    verdict = "converged" if fitted.status == Status.CONVERGED else f"NOT converged: {fitted.status.label}"
    has_steps = any(each.specification.scaling and not each.axes for each in fitted.outcome_fits)
    rule = f", ties: {fitted.ties}" * has_steps
    if np.isnan(fitted.loglik):
        fields["Solver"] = verdict + rule
    else:
        fields[fitted.criterion] = f"{fitted.loglik:.3f} ({verdict}){rule}"
    return fields


def _section(part: Part, table: pd.DataFrame, level: float) -> Section:
    rows = table[table.index.get_level_values("part") == part.name].droplevel("part")
    titles = ["", "estimate", "std. error", *([part.ratio] if part.ratio else [])]
    titles += [f"{100 * level:g}% interval", *([] if part.formula is None else ["p-value"])]
    cells = [_cells(part, str(term), row) for term, row in rows.iterrows()]
    lead = "" if part.formula is None else "a positive coefficient means "
    padded = [each + [""] * (len(titles) - len(each)) for each in cells]
    if part.network:
        return Section(
            f"Part {part.name!r}: a larger output means {part.meaning}.", titles, [], f"({part.network!r})"
        )
    return Section(f"Part {part.name!r}: {lead}{part.meaning}.", titles, padded)


def _cells(part: Part, term: str, row: pd.Series) -> list[str]:
    if np.isnan(row["estimate"]) and row[["lower", "upper"]].isna().any():
        return [term, "no estimate"]
    shown = ["ratio_lower", "ratio", "ratio_upper"] if part.ratio else ["lower", "estimate", "upper"]
    low, middle, high = (_number(row[column]).rstrip(".") for column in shown)
    name = f"{term} ({row['ratio_name']})" if row["ratio_name"] in _OF_INTERCEPTS.values() else term
    cells = [
        name,
        _number(row["estimate"]) or "no estimate",
        _number(row["se"]),
        *([middle] if part.ratio else []),
    ]
    cells.append(f"{low} to {high}" if low and high else "")
    if not np.isnan(p_value := row["p_value"]):
        cells.append("<0.0001" if p_value < 1e-4 else f"{p_value:.4f}")
    return cells


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:#.4g}"
