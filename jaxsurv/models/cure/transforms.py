"""The transformations that users choose from: ``P(T > t | x) = exp(-G(Lambda(t) * exp(x @ beta)))``."""

import numbers
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array

from ...engine.likelihood.transformations import (
    BoxCoxKernel,
    FunctionKernel,
    IdentityKernel,
    Kernel,
    LogarithmicKernel,
)
from ...engine.runtime import float64

_PROBES = np.array([0.0, 1e-3, 0.1, 0.5, 1.0, 2.0, 5.0])


@dataclass(frozen=True)
class TransformFamily:
    _kernel: ClassVar[Kernel]

    def __post_init__(self) -> None:
        ((name, value),) = vars(self).items()
        if value is not None and not (isinstance(value, numbers.Real) and 0 <= float(value) < np.inf):
            raise ValueError(f"{name} must be a finite number, at least 0, or None; found {value!r}.")


@dataclass(frozen=True)
class Logarithmic(TransformFamily):
    """``G(x) = log(1 + r * x) / r``: proportional hazards at ``r = 0``, and proportional odds at 1.

    Without ``r`` the fit chooses the value of highest profile likelihood.
    """

    r: float | None = None
    _kernel = LogarithmicKernel()


@dataclass(frozen=True)
class BoxCox(TransformFamily):
    """``G(x) = ((1 + x)**rho - 1) / rho``: proportional odds at ``rho = 0``, and proportional hazards at 1.

    Without ``rho`` the fit chooses the value of highest profile likelihood.
    """

    rho: float | None = None
    _kernel = BoxCoxKernel()


Transform = str | Logarithmic | BoxCox | Callable[[Array], Array]


class Choice(NamedTuple):
    """What a ``transform=`` argument comes to."""

    kernel: Kernel
    title: str
    # Completes "A positive coefficient means ...".
    meaning: str = "a higher hazard, so earlier events"
    ratio: str | None = None
    # The name of the family's parameter, if there is one, and its value, unless it is to be estimated.
    parameter: str | None = None
    value: float | None = None


def choose(argument: str, transform: Transform) -> Choice:
    if isinstance(transform, str) and transform == "ph":
        return Choice(IdentityKernel(), "proportional hazards", ratio="hazard ratio")
    if isinstance(transform, str) and transform == "po":
        meaning = "higher odds of an event by any time, so earlier events"
        return Choice(LogarithmicKernel(), "proportional odds", meaning, "odds ratio", "r", 1.0)
    if isinstance(transform, TransformFamily):
        (name,), (value,) = vars(transform), astuple(transform)
        title = f"{type(transform).__name__}({'' if value is None else f'{value:g}'}) transformation"
        return Choice(transform._kernel, title, "earlier events", None, name, value)
    if callable(transform) and not isinstance(transform, type):
        return Choice(_traced(argument, transform), "own transformation", "earlier events")
    raise ValueError(
        f"{argument}={transform!r} is not available; use 'ph', 'po', Logarithmic(r), BoxCox(rho) "
        "or a JAX function."
    )


def _traced(argument: str, function: Callable[[Array], Array]) -> FunctionKernel:
    """Traced now, so that a later change to a variable that the function reads cannot reach the fit."""
    with float64():
        try:
            program = jaxpr_as_fun(jax.make_jaxpr(lambda x: function(x))(np.float64(1)))

            def frozen(x: Array) -> Array:
                (value,) = program(x)
                return value

            values, slopes = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(frozen)))(_PROBES))
        except (TypeError, ValueError) as problem:
            raise ValueError(
                f"{argument}= must take one number to one number, and be written with jax.numpy: "
                f"{str(problem).splitlines()[0]}"
            ) from problem
    if not abs(values[0]) < 1e-12:
        raise ValueError(f"{argument}= must have G(0) = 0; found {values[0]:g}.")
    rising = np.isfinite(values[1:] + slopes[1:]) & (np.diff(values) > 0) & (slopes[1:] > 0)
    if not rising.all():
        raise ValueError(
            f"{argument}= must be finite and increasing; it is not at {_PROBES[1:][~rising][0]:g}."
        )
    return _PicklableKernel(function, tuple(values), frozen)


class _PicklableKernel(FunctionKernel):
    def __reduce__(self) -> tuple[object, ...]:
        """A traced program cannot be pickled, so it is traced again."""
        return _retraced, (self.function, self.fingerprint)


def _retraced(function: Callable[[Array], Array], fingerprint: tuple[float, ...]) -> FunctionKernel:
    kernel = _traced("transform", function)
    if not np.allclose(kernel.fingerprint, fingerprint, rtol=1e-12, atol=1e-12):
        raise ValueError(
            "The fit's transform no longer computes what it did: a variable that it reads has changed."
        )
    return kernel
