"""Let threads take turns at pandas, and compute in JAX side by side.

pandas swaps the list of warning filters in many small calls. Two threads in such calls restore each other's
lists, which can leave a filter behind that ignores every `UserWarning` from then on.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_turn, _own = threading.Lock(), threading.local()


def in_turn(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def waiting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with _holding(True):
            return function(*arguments, **options)

    return waiting


@contextmanager
def out_of_turn() -> Iterator[None]:
    """For long work that does without pandas."""
    with _holding(False):
        yield


class TakesTurns:
    """Each public method and property of a subclass waits for its turn."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if isinstance(member, FunctionType) and not name.startswith("_"):
                setattr(cls, name, in_turn(member))
            elif isinstance(member, property) and member.fget and not name.startswith("_"):
                setattr(cls, name, property(in_turn(member.fget)))


@contextmanager
def _holding(wanted: bool) -> Iterator[None]:
    before = getattr(_own, "holds", False)
    try:
        _hold(wanted)
        yield
    finally:
        _hold(before)


def _hold(wanted: bool) -> None:
    if wanted != getattr(_own, "holds", False):
        (_turn.acquire if wanted else _turn.release)()
        _own.holds = wanted


def _in_child() -> None:
    """The thread whose turn it was may not exist here."""
    global _turn
    _turn, _own.holds = threading.Lock(), False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
