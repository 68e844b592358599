"""How a fit is to be made: by which solver, under which penalty, and from what saved state."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import jax
import numpy as np

from ..engine.solvers.optimizers import OptaxSolver
from ..errors import require_choice, require_count


def _is_optax(solver: object) -> bool:
    return callable(getattr(solver, "init", None)) and callable(getattr(solver, "update", None))


@dataclass(frozen=True)
class Optimizer:
    """An optax optimizer as ``solver=``, with other settings than the default ones.

    Parameters
    ----------
    optimizer
        Such as ``optax.lbfgs()`` or ``optax.adam(0.05)``. It is given the mean loss per exact value.
    max_steps : int, optional
        By default 10,000, or 1,000 before a Newton finish. A network is trained for exactly so many.
    tolerance : float
        It stops once Newton's step would move no linear predictor and no log-jump by more than this.
    newton_finish : bool
        Whether Newton's method goes on from where it stops.
    """

    optimizer: Any
    _: KW_ONLY
    max_steps: int | None = None
    tolerance: float = 1e-5
    newton_finish: bool = False

    def __post_init__(self) -> None:
        if not _is_optax(self.optimizer):
            raise TypeError(
                f"optimizer must be one of optax's, such as optax.lbfgs(); found {self.optimizer!r}."
            )
        if self.max_steps is not None:
            require_count("max_steps", self.max_steps, 1)
        if not (isinstance(self.tolerance, numbers.Real) and 0 < self.tolerance < 1):
            raise ValueError(f"tolerance must lie between 0 and 1; found {self.tolerance!r}.")
        require_choice("newton_finish", self.newton_finish, (False, True))


@dataclass(frozen=True)
class Ridge:
    """The penalty ``strength / 2 * sum(beta ** 2)``, taken from the log-likelihood.

    It spares intercepts, baselines, parameters and a network's biases.

    Parameters
    ----------
    strength : float
    parts : str or list of str, optional
        The parts to penalise; by default all.
    standardize : bool
        Whether each ``beta`` is per standard deviation of its column, so that units do not matter.
    """

    strength: Any
    parts: str | Sequence[str] | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        strength = self.strength
        if not isinstance(strength, jax.core.Tracer) and not (
            np.ndim(strength) == 0 and np.asarray(strength).dtype.kind in "iuf" and 0 <= strength < np.inf
        ):
            raise ValueError(f"strength must be a finite number, at least 0; found {strength!r}.")
        require_choice("standardize", self.standardize, (False, True))
        if self.parts is not None:
            object.__setattr__(
                self, "parts", (self.parts,) if isinstance(self.parts, str) else tuple(self.parts)
            )


# From each part to its terms' values, or to its network, and from those to one number.
PenaltyFunction = Callable[[dict[str, Any]], Any]


@dataclass(frozen=True)
class FitState:
    """What a fit learnt from its rows. A fit that is given it learns none of that again."""

    # By part: what its formula found in the data.
    encodings: dict[str, Any] = field(default_factory=dict)
    # Those of all networks, as JAX lists them.
    weights: list[np.ndarray] | None = None
    # The units, starts, floors or knots that were found for a likelihood of the time itself.
    adjustments: dict[str, Any] | None = None
    # What the estimator's solvers reached, in their own units and under names of its choosing.
    solved: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    solver: str | Optimizer = "newton"
    penalty: Ridge | PenaltyFunction | None = None
    # Empty, unless a saved fit is being opened.
    state: FitState = field(default_factory=FitState)
    # Added to the names of the parts, for a margin of a pair.
    suffix: str = ""

    @classmethod
    def of(cls, solver: Any, penalty: Any, state: FitState | None = None) -> "Request":
        if _is_optax(solver):
            solver = Optimizer(solver)
        if not (isinstance(solver, Optimizer) or (isinstance(solver, str) and solver in ("newton", "em"))):
            raise ValueError(
                f"solver={solver!r} is not available; use 'newton', 'em' or an optax optimizer, "
                "such as optax.lbfgs() with its brackets."
            )
        if isinstance(penalty, type) or not (
            penalty is None or isinstance(penalty, Ridge) or callable(penalty)
        ):
            raise TypeError(f"penalty= must be Ridge(strength) or a JAX function; found {penalty!r}.")
        if solver == "em" and penalty is not None:
            raise ValueError("solver='em' cannot honour penalty=. Use solver='newton'.")
        return cls(solver, penalty, state or FitState())

    @property
    def optax_solver(self) -> OptaxSolver | None:
        return OptaxSolver(**vars(self.solver)) if isinstance(self.solver, Optimizer) else None

    def refuse(self, model: object, why: str, *, optimizer: bool = True) -> None:
        """For a model that takes no penalty and, unless told otherwise, no optimizer."""
        if self.penalty is not None:
            raise ValueError(f"{type(model).__name__} cannot honour penalty=: {why}.")
        if optimizer and isinstance(self.solver, Optimizer):
            raise ValueError(f"{type(model).__name__} cannot honour solver= here: {why}.")
