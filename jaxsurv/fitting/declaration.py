"""The pieces from which a model is declared: its parts and its parameters."""

import numbers
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

from ..data.formulas import parse
from ..engine.bounds import NOT_NEGATIVE, Bounds
from ..errors import require_choice


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """An Equinox module in place of a linear predictor. It needs an optax ``solver=``.

    Parameters
    ----------
    formula : str
        The module's inputs. Each column is standardised, and there is no intercept.
    module
        It takes one row's inputs, as a vector, to one number. A fit trains a copy.
    """

    formula: str
    module: Any

    def __post_init__(self) -> None:
        parse(self.formula)
        if not callable(self.module) or isinstance(self.module, type):
            raise TypeError(
                f"module must be an Equinox module, such as eqx.nn.MLP(...); found {self.module!r}."
            )

    def __repr__(self) -> str:
        return f"Network({self.formula!r}, {type(self.module).__name__})"


Formula = str | Network


def text_of(formula: Formula) -> str:
    return formula.formula if isinstance(formula, Network) else formula


@dataclass(frozen=True)
class Effects:
    """A part's formula, with the words that summaries and warnings use for it.

    Parameters
    ----------
    formula : str or Network
    meaning : str
        Completes "A positive coefficient means ...".
    ratio : str, optional
        The name of a coefficient's exponential, such as ``"odds ratio"``. The summary then shows it.
    start : float, optional
        Where the intercept starts.
    runaway : str, optional
        Why a coefficient may have no finite estimate.
    intercept : bool
        With False the part has none, and yet each factor keeps its first level as the reference. The formula
        ``0 + site`` would give every level a coefficient.
    """

    formula: Formula
    meaning: str = "a larger linear predictor"
    ratio: str | None = None
    start: float | None = None
    runaway: str | None = None
    intercept: bool = True

    def __post_init__(self) -> None:
        require_choice("intercept", self.intercept, (False, True))
        if self.start is not None and not (isinstance(self.start, numbers.Real) and isfinite(self.start)):
            raise ValueError(f"start must be a finite number; found {self.start!r}.")


@dataclass(frozen=True)
class Parameter:
    """One number to estimate. The likelihood is given it on its own scale, always within its bounds.

    Parameters
    ----------
    start : float, optional
        By default 0, or 1 away from a single bound, or midway between two.
    lower, upper : float
        Bounds that are never reached.
    may_be_zero : bool
        With ``lower=0`` alone: 0 is a possible estimate, as it is for a variance.
    """

    start: float | None = None
    lower: float = -inf
    upper: float = inf
    may_be_zero: bool = False

    def __post_init__(self) -> None:
        require_choice("may_be_zero", self.may_be_zero, (False, True))
        if not self.lower < self.upper:
            raise ValueError(f"lower must be below upper; found {self.lower!r} and {self.upper!r}.")
        if self.start is not None and not self.lower < self.start < self.upper:
            raise ValueError(
                f"start must lie between {self.lower:g} and {self.upper:g}; found {self.start!r}."
            )
        if self.may_be_zero and (self.lower, self.upper) != (0, inf):
            raise ValueError("may_be_zero needs lower=0, and no upper bound.")

    @property
    def _bounds(self) -> Bounds:
        return NOT_NEGATIVE if self.may_be_zero else Bounds(float(self.lower), float(self.upper))

    @property
    def _free_start(self) -> float:
        return float(self.may_be_zero if self.start is None else self._bounds.release(self.start))
