"""First-order recurrences along the jumps: all the sequential work that the engine does.

A CPU runs them fastest as plain loops. An accelerator needs the log-depth form, which composes
the steps pairwise.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def _prefers_loops() -> bool:
    return jax.default_backend() == "cpu"


def accumulate(
    terms: Float[Array, "jumps *columns"], carried: Float[Array, " jumps"], *, reverse: bool = False
) -> Float[Array, "jumps *columns"]:
    """``y[k] = terms[k] + carried[k] * y[k - 1]``, or with ``y[k + 1]`` in reverse."""
    carried = jnp.expand_dims(carried, range(1, terms.ndim))

    def step(before: Array, here: tuple[Array, Array]) -> tuple[Array, Array]:
        total = here[0] + here[1] * before
        return total, total

    def compose(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
        return then[0] + then[1] * first[0], then[1] * first[1]

    if _prefers_loops():
        return jax.lax.scan(step, jnp.zeros_like(terms[0]), (terms, carried), reverse=reverse)[1]
    return jax.lax.associative_scan(compose, (terms, carried), reverse=reverse)[0]


def continued_fraction(
    terms: Float[Array, " jumps"], carried: Float[Array, " jumps"], slope: Float[Array, " jumps"]
) -> Float[Array, " jumps"]:
    """``s[k] = terms[k] + carried[k] * s[k + 1] / (1 + slope[k] * s[k + 1])``."""

    def step(after: Array, here: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        total = here[0] + here[1] * after / (1 + here[2] * after)
        return total, total

    def compose(first: tuple[Array, ...], then: tuple[Array, ...]) -> tuple[Array, ...]:
        denominator = 1 + then[2] * first[0]
        return (
            then[0] + then[1] * first[0] / denominator,
            then[1] * first[1] / denominator**2,
            first[2] + then[2] * first[1] / denominator,
        )

    if _prefers_loops():
        return jax.lax.scan(step, jnp.zeros_like(terms[0]), (terms, carried, slope), reverse=True)[1]
    return jax.lax.associative_scan(compose, (terms, carried, slope), reverse=True)[0]


def from_next(values: Float[Array, " jumps"], opens: Bool[Array, " jumps"]) -> Float[Array, " jumps"]:
    """Each jump's successor in its stratum, and 0 for the last. ``opens`` marks a stratum's first."""
    return jnp.roll(jnp.where(opens, 0.0, values), -1)


def from_previous(values: Float[Array, " jumps"], opens: Bool[Array, " jumps"]) -> Float[Array, " jumps"]:
    """Each jump's predecessor in its stratum, and 0 for the first."""
    return jnp.where(opens, 0.0, jnp.roll(values, 1))


def sum_up_to(values: Float[Array, " jumps"], opens: Bool[Array, " jumps"]) -> Float[Array, " jumps"]:
    """Running sums that restart in each stratum, so that no stratum's rounding reaches another."""
    return accumulate(values, from_previous(jnp.ones_like(values), opens))


def sum_onwards(values: Float[Array, " jumps"], opens: Bool[Array, " jumps"]) -> Float[Array, " jumps"]:
    """Sums from each jump to the end of its stratum."""
    return accumulate(values, from_next(jnp.ones_like(values), opens), reverse=True)
