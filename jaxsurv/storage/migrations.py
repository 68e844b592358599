"""Bring the description in a file of an earlier version up to the current one. All migrations are here."""

from collections.abc import Callable, Iterator
from typing import Any

from .values import Reader

Description = dict[str, Any]


def migrate(description: Description, read: Reader) -> list[str]:
    """Change it in place, and say where the fit is of data that a new fit would read otherwise."""
    steps = (step for version, step in _STEPS.items() if version >= description["version"])
    return [remark for step in steps for remark in step(description, read)]


def _objects(stored: Any, *classes: str) -> Iterator[dict[str, Any]]:
    """The fields of every object of these classes, at any depth: a pair's margins, a part's `Effects`."""
    if isinstance(stored, dict) and stored.keys() == {"object"} and stored["object"][0] in classes:
        yield stored["object"][1]
    if isinstance(stored, dict | list):
        for inner in stored.values() if isinstance(stored, dict) else stored:
            yield from _objects(inner, *classes)


def _add_fields(stored: Any, classes: tuple[str, ...], **old_meaning: Any) -> None:
    for fields in _objects(stored, *classes):
        fields.update(old_meaning | fields)


def _from_version_1(description: Description, read: Reader) -> Iterator[str]:
    # The earliest files lack it. It only steers a step.
    _add_fields(description["solves"], ("Direction",), linear_move=0.0)
    yield from ()


# By the version that each starts from.
_STEPS: dict[int, Callable[[Description, Reader], Iterator[str]]] = {1: _from_version_1}
