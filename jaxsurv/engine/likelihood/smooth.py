"""A smooth baseline in place of a step function, for any row likelihood."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array

from ..bounds import Bounds
from .problem import RISE, SLOPES, SPANS, Observation, RowLikelihood, Scalar

# The data that it reads. An edge is -1 where the baseline is 0, and 1 where it is infinite. With two
# baselines the flags of both events are among them.
LOG_TIME, EDGE, FLAGS = "_log time", "_edge", "_flags"
# The names of the data for a row's time end in nothing, and those for the far end of its interval in this.
FAR_END = " until"
# A limit far above the data would overflow, long after its row's likelihood has stopped changing.
_LARGEST_LOG_BASELINE = 100.0


@dataclass(frozen=True)
class SmoothForm:
    """``log(Lambda(t)) = level + sum(shape * rise(t))``, in which the level and each shape are predictors.

    A rise is the integral over ``log(t)`` of a height that is never negative. Both are data.
    """

    # Which of the model's baselines it is.
    number: int
    shapes: tuple[str, ...]
    # They keep a shape from falling below 0.
    bounds: Bounds

    @property
    def level(self) -> str:
        return f"_level {self.number}"

    @property
    def predictors(self) -> tuple[str, ...]:
        return self.level, *self.shapes

    def part(self, baselines: int) -> str:
        """Its name in a fit's tables."""
        return "baseline" if baselines == 1 else f"baseline_{self.number + 1}"

    def at(self, predictors: dict[str, Array], exact: Array, data: dict[str, Array]) -> tuple[Array, Array]:
        """The baseline, and the logarithm of its slope."""
        logarithm = self._logarithm(predictors, exact, data, "")
        log_slope = jnp.log(self._weighted(predictors, data, " height")) + logarithm - data[LOG_TIME]
        return _within_edges(logarithm, data[EDGE]), log_slope

    def at_far_end(self, predictors: dict[str, Array], data: dict[str, Array]) -> Array:
        return _within_edges(
            self._logarithm(predictors, jnp.array(False), data, FAR_END), data[EDGE + FAR_END]
        )

    def _logarithm(
        self, predictors: dict[str, Array], exact: Array, data: dict[str, Array], end: str
    ) -> Array:
        logarithm = predictors[self.level] + self._weighted(predictors, data, f" rise{end}")
        return jnp.where(~exact & (logarithm > _LARGEST_LOG_BASELINE), _LARGEST_LOG_BASELINE, logarithm)

    def _weighted(self, predictors: dict[str, Array], data: dict[str, Array], suffix: str) -> Array:
        first, *others = (
            self.bounds.smooth(predictors[name], jnp) * data[name + suffix] for name in self.shapes
        )
        return sum(others, first)


def _within_edges(logarithm: Array, edge: Array) -> Array:
    return jnp.where(edge < 0, 0.0, jnp.exp(jnp.where(edge > 0, _LARGEST_LOG_BASELINE, logarithm)))


@dataclass(frozen=True)
class SmoothRow:
    """It gives a row its baselines and their slopes, and adds the logarithm of an exact value's slope."""

    inner: RowLikelihood
    # None for a baseline that stays a step function.
    forms: tuple[SmoothForm | None, ...]

    def __call__(self, predictors: dict[str, Scalar], steps: Scalar, observation: Observation) -> Scalar:
        hidden = {name for form in self.forms if form for name in form.predictors}
        own = {part: value for part, value in predictors.items() if part not in hidden}
        data, is_single = observation.data, len(self.forms) == 1
        flags = [observation.exact] if is_single else data[FLAGS]
        baselines, log_slopes = zip(
            *(
                form.at(predictors, flags[k], data) if form else (steps, 0.0)
                for k, form in enumerate(self.forms)
            ),
            strict=True,
        )
        added = sum(jnp.where(flags[k], each, 0.0) for k, each in enumerate(log_slopes))
        row = observation.having(
            {name: jnp.exp(each) for name, each in zip(SLOPES, log_slopes, strict=False)}
        )
        if not is_single:
            in_tail = row.in_tail & jnp.array([form is None for form in self.forms])
            return self.inner(own, jnp.stack(baselines), Observation(data[FLAGS], in_tail, row.data)) + added
        if SPANS in data and (form := self.forms[0]):
            row = row.having(
                {RISE: jnp.where(data[SPANS], form.at_far_end(predictors, data) - baselines[0], 1.0)}
            )
        return self.inner(own, baselines[0], row) + added
