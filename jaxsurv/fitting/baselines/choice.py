"""What a built-in model's ``baseline=`` comes to."""

from dataclasses import replace
from typing import Any

from .interface import Baseline
from .spline import SplineBaseline
from .step import StepBaseline
from .weibull import WeibullBaseline

_KINDS = {each._name.lower(): each for each in (StepBaseline, WeibullBaseline, SplineBaseline)}


def choose_baseline(given: object, part: str, reversed: bool = False) -> Baseline:
    if isinstance(given, str) and given in _KINDS:
        return _KINDS[given](part, reversed=reversed)
    if not isinstance(given, SplineBaseline):
        names = " or ".join(map(repr, _KINDS))
        raise ValueError(
            f"baseline={given!r} is not available; use {names}, or SplineBaseline({part!r}, df=...)."
        )
    if given.scaled_by not in (part, None) or given.reversed > reversed:
        raise ValueError(f"In this model the baseline is SplineBaseline({part!r}, df=...); found {given!r}.")
    own: Any = {"scaled_by": part, "reversed": reversed}
    return replace(given, **own)


def titled(title: str, baseline: Baseline) -> str:
    return f"{title}, {baseline._name} baseline" if baseline._is_smooth else title
