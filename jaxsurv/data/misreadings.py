"""Signs, in names and in the columns that a fit does not read, that a table means something else."""

import re
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from ..errors import warn
from .cells import holds_labels, is_missing, listed
from .concentrations import concentration
from .outcome import Outcome, Response
from .spellings import tidy
from .strata import is_fixed_by

Rows = Bool[np.ndarray, " rows"]

# Not "cens", which in many well-known tables is 1 for an event.
_CENSORING = r"cnsr|(?<!death )\b(?:censor(?:ed|ing)?|alive|living|survived)\b"
_EVENT = r"\b(?:events?|deaths?|died|dead|deceased|failed|observed|uncensored)\b"
_DETECTION = r"\b(?:detect(?:ed|s|ion)?|quantified)\b|^d (?=\w)"
_NONDETECTION = r"\b(?:censored|cens?|nd|nondetects?|undetected|bdl|blq|bloq|below|less)\b"
_NEGATED = r"\b(?:no|not|non|un|free|without|below|under|less|limit|condition)\b"
_LIMIT = r"\b(?:l?lod|l?loq|m?dl|m?rl|pql|limit)\b"
_UNIT = r"\b(?:units?|uom|einheit|unit[ée]|avalu|lb(?:or|st)resu)\b"
_RESULT = r"\b(?:result|value)\b|^units?$"
_ANALYTE = (
    r"\b(?:analytes?|param(?:eters?|cd)?|characteristic ?name|chemical|compound|substance|constituent"
    r"|determinand|pollutant|contaminant|lbtest(?:cd)?)(?: (?:name|code|cd|id|label))?$"
)
_ENDPOINT = r"^(?:param|paramcd|endpoint)$"
_DURATION = re.compile(r"(hour|day|week|month|year)s?")
_FILLS = {"half": 0.5, "1/sqrt(2) of": 0.5**0.5}

_ENOUGH_ROWS = 5000


def warn_of_reversed_flag(outcome: Outcome, response: Response) -> None:
    event, censored, detected = map(outcome.flags.get, ("event", "censored", "detected"))
    if outcome.side == "right":
        if _is_named(event, _CENSORING):
            advice = "give a flag of the events" if outcome.causes else "pass it as censored="
            _warn_of_name(event, "an event", "a censored time", advice)
        if _is_named(censored, _EVENT) and not _is_named(censored, _CENSORING):
            _warn_of_name(censored, "a censored time", "an event", "pass it as event=")
    elif outcome.flags and _limits_look_detected(response):
        warn(
            f"The flag {censored or detected!r} looks reversed: the values that it calls detected are few "
            "and low, as limits are, and the others are many and high. If so, pass it as "
            f"{'censored' if detected else 'detected'}=."
        )
    elif _is_named(censored, _DETECTION) and not _is_named(censored, _NONDETECTION):
        _warn_of_name(censored, "a non-detect", "a detected value", "pass it as detected=")
    elif re.search(_NONDETECTION, words := _words(detected or "")) and not re.search(r"\bno[nt]?\b", words):
        _warn_of_name(detected, "a detected value", "a non-detect", "pass it as censored=")


def warn_of_unread_limits(table: pd.DataFrame, used: Rows, outcome: Outcome, response: Response) -> None:
    """Of flags and flagged cells that a column of limits, which the outcome does not name, contradicts."""
    if outcome.side != "left" or not outcome.flags or outcome.names_limits:
        return
    ((argument, flag),) = outcome.flags.items()
    below = response.left & (response.time > 0)
    for name, cells in _columns_named(table, used, _LIMIT) if below.any() and response.exact.any() else ():
        limit = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        if (response.time == limit)[response.exact].all() and (response.time > limit)[below].any():
            other = "detected" if argument == "censored" else "censored"
            warn(
                f"The flag {flag!r} looks reversed: each value that it calls detected equals column "
                f"{name!r}. If so, pass it as {other}=."
            )
        for words, share in _FILLS.items():
            if np.allclose(response.time[below], share * limit[below], rtol=0.06, atol=0):
                warn(
                    f"The flagged cells of {outcome.columns[0]!r} are {words} column {name!r}, so they look "
                    f"like substitutes, but are read as limits. If so, pass limit={name!r} and "
                    "substituted=True."
                )


def mixed_units(
    table: pd.DataFrame, used: Rows, outcome: Outcome, stratum: Int[np.ndarray, " rows"]
) -> Iterator[str]:
    """Within a column that the outcome does not read, or between two, as of values and of limits."""
    seen: dict[str, set[object]] = {}
    for name, cells in _columns_named(table, used, _UNIT):
        given, units = ~is_missing(cells), {}
        if holds_labels(cells):
            units = {each: _unit(str(each), outcome) for each in cells[given].unique()}
        seen[name] = set(units.values()) - {None}
        is_mixed = len(seen[name]) > 1 and name.casefold() not in map(str.casefold, outcome.columns)
        if is_mixed and not is_fixed_by(
            stratum[given], cells[given].map(lambda each, own=units: str(own[each]))
        ):
            advice = f", or pass unit={name!r} to have that done" * outcome.is_measured
            yield (
                f"Column {name!r} gives several units: {listed(map(repr, units))}. If they are those of "
                f"{outcome.columns[0]!r}, unlike numbers are being pooled. Convert them to one unit "
                f"first{advice}."
            )
    of_limits = [name for name in seen if re.search(_LIMIT, _words(name))] * outcome.names_limits
    for name, other in product(of_limits, seen):
        if seen[other] and seen[name] - seen[other] and re.search(_RESULT, _words(other)):
            yield f"By columns {name!r} and {other!r}, limits and values differ in their units. Convert them."


def warn_of_pooling(
    table: pd.DataFrame, used: Rows, outcome: Outcome, read: Sequence[str], stratum: Int[np.ndarray, " rows"]
) -> None:
    """Of values in several units, or of several analytes or endpoints, under one baseline."""
    value = outcome.columns[0]
    for message in mixed_units(table, used, outcome, stratum):
        warn(message)
    for name, cells in _columns_named(
        table, used, _ANALYTE if outcome.is_measured or outcome.has_intervals else _ENDPOINT
    ):
        if cells.dtype.kind == "f" or name in read or (kinds := cells.dropna().unique()).size < 2:
            continue
        groups = [stratum, *(pd.factorize(table[each][used])[0] for each in read)]
        # A covariate with a value for each row would tell any rows apart.
        groups = [group for group in groups if group.max() < len(group) / 2]
        if not any(is_fixed_by(group, cells) for group in groups):
            warn(
                f"Column {name!r} names several things that were measured: "
                f"{listed(map(repr, kinds.tolist()))}. Their values of {value!r} are being pooled. Keep the "
                f"rows of one, or pass strata={name!r}."
            )


def warn_of_unflagged_zeros(outcome: Outcome, response: Response) -> None:
    """For a sample in which 0 is a value like any other."""
    values, counts = np.unique(response.time[response.exact], return_counts=True)
    if (zeros := counts[values == 0].sum()) > max(4, 3 * counts[values != 0].max(initial=0)):
        warn(
            f"Column {outcome.columns[0]!r} is 0 in {zeros:,} rows that are not flagged. Beside negative "
            "values or a limit of 0 they count as exact. If they are censored at 0, flag them."
        )


def seen_but_unquantified(response: Response) -> tuple[str, ...]:
    """A doubt for a model of true zeros, or none. Where every non-detect is "BLQ", it may be a zero."""
    seen = response.unquantified
    if seen is None or not seen.any() or (seen | response.exact).all():
        return ()
    return (
        f"In {seen.sum():,} rows the value is below a limit of quantification (<LOQ), so it was seen and is "
        "no true zero. This fit takes it for a possible zero, as it does a non-detect, and overstates the "
        "chance of one. Read that as the chance of a value too small to quantify. A fit of one outcome by "
        "maximum likelihood and Newton's method reads such a value as between its two limits.",
    )


def _limits_look_detected(response: Response) -> bool:
    time, exact, left = (each[:: len(response.time) // _ENOUGH_ROWS + 1] for each in response[:3])
    detected, limits = time[exact & (time != 0)], time[left]
    if min(len(detected), len(limits)) < 3 or np.median(limits) <= np.median(detected):
        return False
    few, many = len(np.unique(detected)), len(np.unique(limits))
    return 2 * few <= min(many, len(detected))


def _warn_of_name(name: str | None, read_as: str, named_for: str, advice: str) -> None:
    warn(
        f"The flag {name!r} is read as true for {read_as}, but by its name it may be reversed, and true for "
        f"{named_for}. If so, {advice}. If not, rename it."
    )


@lru_cache(maxsize=4096)
def _words(name: Hashable) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_0-9]+", " ", str(name))
    return spaced.strip().casefold()


def _is_named(name: str | None, pattern: str) -> bool:
    words = _words(name or "")
    return bool(re.search(pattern, words)) and not re.search(_NEGATED, words)


def _columns_named(table: pd.DataFrame, used: Rows, pattern: str) -> Iterator[tuple[str, pd.Series]]:
    for place, name in enumerate(table.columns):
        if re.search(pattern, _words(name)):
            cells = table.iloc[:, place]
            # Lists and records cannot be compared.
            if cells.dtype != object or all(isinstance(each, Hashable) for each in cells):
                yield name, cells[used]


def _unit(cell: str, outcome: Outcome) -> object:
    """The same for two spellings of one unit. Intervals may be of times or of measurements."""
    duration = None if outcome.is_measured else _DURATION.fullmatch(tidy(cell).casefold())
    return (
        duration[1]
        if duration
        else concentration(cell)
        if outcome.is_measured or outcome.has_intervals
        else None
    )
