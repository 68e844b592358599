"""A Weibull baseline: one shape, the same at all times."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...engine.bounds import POSITIVE, Bounds
from ...engine.inference.coefficients import Reported
from ...engine.likelihood.smooth import SmoothForm
from .interface import Baseline, Placing, Values
from .smooth import Centring, Extent, PerStratum, SmoothAxis, placed_rows


@dataclass(frozen=True)
class WeibullBaseline(Baseline):
    """The cumulative function ``(t / scale) ** shape``. The engine adds the logarithm of its slope.

    The arguments are those of `StepBaseline`. Reversed, it is ``(scale / t) ** shape``.
    """

    scaled_by: str | None
    reversed: bool = False

    _name = "Weibull"

    def _axis(self, placing: Placing) -> "WeibullAxis":
        return self._at(placing.number, Extent.of(placing, self._name))

    def _traced_axis(self, number: int, response: Any, side: str, weights: Any) -> "WeibullAxis":
        rows, middle = placed_rows(response, number, side)
        logs, weights = jax.lax.stop_gradient((jnp.log(jnp.where(rows, middle, 1.0)), weights * rows))
        centre = jnp.average(logs, weights=weights)
        moments: Any = centre[None], jnp.average((logs - centre) ** 2, weights=weights)[None] ** 0.5
        return self._at(number, Extent(*moments))

    def _at(self, number: int, extent: Extent, saved: Any = None) -> "WeibullAxis":
        return WeibullAxis(SmoothForm(number, (f"_log shape {number}",), POSITIVE), self.reversed, extent)


class WeibullAxis(SmoothAxis):
    runaway = "the detected values do not fix a Weibull law"

    def basis(self, log_time: Any, stratum: Any, xp: Any = np) -> tuple[list[Any], list[Any]]:
        return [log_time - self.extent.centre[stratum]], [xp.ones_like(log_time)]

    def log_time(self, rise: Values, stratum: Any, shapes: list[PerStratum]) -> Values:
        return self.extent.centre[stratum] + rise / shapes[0][stratum]

    def start(self, xp: Any = np) -> dict[str, Any]:
        level, log_shape = self.form.predictors
        return {
            level: np.full(len(self.extent.centre), -np.euler_gamma),
            log_shape: xp.log(self.extent.weibull_shape()),
        }

    @property
    def meaning(self) -> str:
        function = "reversed hazard is (scale / t)" if self.reversed else "hazard is (t / scale)"
        return f"the cumulative {function} ** shape at covariates of 0"

    @property
    def parameters(self) -> dict[str, Bounds]:
        return {"shape": POSITIVE, "scale": POSITIVE}

    def report(self, coefficients: dict[str, Any], centring: Centring, xp: Any = np) -> list[Reported]:
        level, log_shape = self.form.predictors
        with np.errstate(over="ignore", invalid="ignore"):
            per_shape = self.sign * xp.exp(-coefficients[log_shape])
            shift = (centring.taken - coefficients[level]) * per_shape
            slopes = {
                centring.part: per_shape[:, None] * centring.slopes,
                level: xp.diag(-per_shape),
                log_shape: xp.diag(-shift),
            }
        return [
            Reported(coefficients[log_shape], {log_shape: np.eye(len(shift))}),
            Reported(self.extent.centre + shift, slopes),
        ]


jax.tree_util.register_dataclass(WeibullAxis, ["extent"], ["form", "reversed"])
