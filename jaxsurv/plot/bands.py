"""Ask a fit for a band, and go on without one if it has none."""

from collections.abc import Callable
from typing import Any

from ..errors import DataError, warn
from ..results.bands import Coverage


def read_coverage(level: float | None, simultaneous: bool, n: int, seed: int) -> Coverage | None:
    """Checked here, so that a bad argument is not taken for a fit without bands."""
    return None if level is None else Coverage(level, simultaneous, n, seed)


def ask(interval: Callable[..., Any], coverage: Coverage | None) -> Any:
    """What an interval method of a fit returns, or None."""
    if coverage is None:
        return None
    try:
        return interval(coverage.level, simultaneous=coverage.simultaneous, n=coverage.n, seed=coverage.seed)
    except DataError:
        raise
    except ValueError as problem:
        warn(f"No band is drawn. {problem}")
        return None


def name(coverage: Coverage) -> str:
    return (
        f"{100 * coverage.level:g}% {'simultaneous band' if coverage.simultaneous else 'pointwise interval'}"
    )
