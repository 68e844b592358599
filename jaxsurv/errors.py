"""What jaxsurv raises and warns."""

import inspect
import numbers
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent
_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


class DataError(ValueError):
    """The data cannot be used as given. The message names the column and the first rows at fault."""


class LikelihoodError(ValueError):
    """A user's function cannot be used as written. Each argument names one fault."""

    def __str__(self) -> str:
        return " ".join(self.args)


class ConvergenceWarning(UserWarning):
    """A fit or a set of replicates is doubtful. The message names the coefficients concerned."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the caller's own line, however deep in the package the cause was found."""
    if (kept := _kept.get()) is not None:
        kept.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_watched() -> bool:
    """Whether standard error reaches a person, on a terminal or in a notebook, and not a log."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or getattr(sys.stderr, "isatty", lambda: False)()


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """List the package's warnings in place of issuing them. Unlike a filter, it spares other threads."""
    messages: list[str] = []
    token = _kept.set(messages)
    try:
        yield messages
    finally:
        _kept.reset(token)


class _OwnThread:
    """Stands where a filter has the pattern of a message."""

    def __init__(self, beginning: str | tuple[str, ...]) -> None:
        self.beginning = beginning
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread and message.startswith(self.beginning)


@contextmanager
def ignoring_warnings(beginning: str | tuple[str, ...] = "") -> Iterator[None]:
    """In this thread alone. ``catch_warnings`` swaps the list of filters, so threads restore each other's."""
    filters: Any = warnings.filters
    pattern = _OwnThread(beginning)
    filters.insert(0, own := ("ignore", pattern, Warning, None, 0))
    try:
        yield
    finally:
        # Another thread may have copied the list.
        pattern.thread = None
        with suppress(ValueError):
            filters.remove(own)


def require_choice(argument: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{argument}={value!r} is not available; use {' or '.join(map(repr, choices))}.")


def require_count(argument: str, value: int, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{argument} must be a whole number, at least {least}; found {value!r}.")
