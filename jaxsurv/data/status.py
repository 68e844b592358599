"""A column that says how follow-up ended: by flags, by words such as "Dead", or by the user's codes."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from .cells import as_text, holds_labels, read_censoring_codes, read_flags, refuse
from .codes import Codes, meanings_of, require_every_number
from .spellings import FLAGS, matches

Rows = Bool[np.ndarray, " rows"]

_EVENTS = dict.fromkeys(("dead", "died", "deceased", "death", "event", "1:deceased"), "event")
_CENSORED = dict.fromkeys(("alive", "living", "censored", "0:living"), "censored")


def read_events(cells: pd.Series, codes: Codes = (), flags_censoring: bool = False) -> Rows:
    is_event, is_flag = np.zeros(len(cells), bool), np.ones(len(cells), bool)
    if holds_labels(cells) or codes:
        require_every_number(cells, codes)
        own, text = meanings_of(cells, _EVENTS | _CENSORED | dict(codes)), as_text(cells)
        is_event, is_flag = own == "event", own == ""
        unknown = is_flag & ~text.str.lower().isin(FLAGS).to_numpy() & ~matches(text, "[-+0-9.]*")
        _refuse_unknown(cells, unknown, "'censored'")
    flags = cells if is_flag.all() else cells[is_flag]
    is_event[is_flag] = ~read_censoring_codes(flags) if flags_censoring else read_flags(flags)
    return is_event


def read_causes(cells: pd.Series, codes: Codes) -> tuple[Rows, Rows]:
    """The events and the competing ones, from one column. A death could be either."""
    own = meanings_of(cells, _CENSORED | dict(codes))
    _refuse_unknown(cells, own == "", "'competing', 'censored'")
    return own == "event", own == "competing"


def _refuse_unknown(cells: pd.Series, unknown: Rows, others: str) -> None:
    if unknown.any():
        code = str(cells[unknown].iloc[0])
        advice = f"Say what it means, as in codes={{{code!r}: 'event'}}, or {others} or 'missing'."
        refuse(cells, unknown, "an unknown status", advice)
