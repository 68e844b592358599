"""Note what a fit learns, so that a saved fit can be rebuilt from its rows without learning it again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Learnt = TypeVar("Learnt")
# By kind, in the order in which a fit learns them.
Tape = dict[str, list[Any]]

# What a formula found in the data, a network's weights, and what the solvers reached, in their own units.
ENCODINGS, WEIGHTS, SOLVES = "encodings", "weights", "solves"
# The units, starts and floors that were found for a user's likelihood.
ADJUSTMENTS = "adjustments"

_tapes: ContextVar[tuple[Tape, Tape] | None] = ContextVar("tapes", default=None)


@contextmanager
def recording(played: Tape) -> Iterator[Tape]:
    """The kinds that ``played`` has are taken from it."""
    kept: Tape = {}
    token = _tapes.set((played, kept))
    try:
        yield kept
    finally:
        _tapes.reset(token)


def recorded(kind: str, learn: Callable[[], Learnt]) -> Learnt:
    if (tapes := _tapes.get()) is None:
        return learn()
    played, kept = tapes[0], tapes[1].setdefault(kind, [])
    kept.append(played[kind][len(kept)] if kind in played else learn())
    return kept[-1]
