"""The padded arrays of one data set, and the contract between a model and the engine."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
PerRow = Float[Array, " rows"]

# Rows padded to a multiple of this are summed in blocks, whose number divides it.
BLOCK_ROWS = 4096
# The data that says how many of Efron's tied events a row is, if its copies are not whole numbers.
TIED = "_tied"
# The data that holds a row's time, and that flags a row whose event came at or before it.
TIME, LEFT = "_time", "_left"
# Under the grouped rule, the data that holds the jump at an exact value. Its baseline is that just before.
JUMP = "_jump"


class Observation(NamedTuple):
    """What a row's log-likelihood may know besides its linear predictors and its baseline value."""

    # With two baselines this and `in_tail` hold a flag for each, as the row is given a value of each.
    exact: Bool[Array, "*rows"]
    # Past the stratum's last exact value. It depends on the weights, so it moves with a resample. Under the
    # grouped rule it is at or past an infinite jump, where an exact value takes all that is left.
    in_tail: Bool[Array, "*rows"]
    # Whatever else the model needs of the row.
    data: dict[str, Array]

    @property
    def time(self) -> Array:
        return self.data[TIME]

    @property
    def left(self) -> Array:
        return self.data[LEFT]


# One row's log-likelihood without the log of its jump: (predictors by part, cumulative baseline, the rest).
RowLikelihood = Callable[[dict[str, Scalar], Scalar, Observation], Scalar]


ByPart = dict[str, Float[Array, " _terms"]]


class Rows(NamedTuple):
    designs: dict[str, Float[Array, "rows _terms"]]
    weight: Float[Array, " rows"]
    # Which value of the cumulative baseline the row reads, if there is one.
    reading: Int[Array, "rows *baselines"] | None
    observation: Observation
    # Under the grouped rule, the rows that read the finite jump which follows that value too.
    crosses: Bool[Array, " rows"] | None = None

    def predictors(self, coefficients: ByPart) -> dict[str, Float[Array, " rows"]]:
        """The linear predictors, 0 in rows without weight: those must not overflow or steer a step."""
        return {
            part: jnp.where(self.weight != 0, design @ coefficients[part], 0.0)
            for part, design in sorted(self.designs.items())
        }

    def read(self, readings: Float[Array, " values"]) -> Float[Array, "rows *baselines"]:
        """A row without weight reads 1: it may sit where its likelihood is 0, and 0 * log(0) is NaN."""
        if self.reading is None:
            return jnp.ones_like(self.weight)
        return jnp.where(each_baseline(self.weight != 0, self.reading), readings[self.reading], 1.0)

    def given(self, sizes: Float[Array, " jumps"]) -> Observation:
        """What each row knows, with any jump that it crosses."""
        if self.crosses is None or self.reading is None:
            return self.observation
        jump = jnp.where(self.crosses & (self.weight != 0), sizes[self.reading + 1], 1.0)
        return self.observation._replace(data=self.observation.data | {JUMP: jump})


class StepFunction(NamedTuple):
    sizes: Float[Array, " jumps"]
    cumulative: Float[Array, " jumps"]
    opens: Bool[Array, " jumps"]


class RowBaselines(NamedTuple):
    """The baseline that each row's likelihood is given."""

    values: Float[Array, "rows *baselines"]
    # A stand-in for their slopes in the step function at the row's own time. It only preconditions.
    slopes: Float[Array, "rows *baselines"]
    # The largest error made in a row's chance.
    error: Scalar
    # What is added to each row's log-likelihood, if anything.
    offset: PerRow | None = None


class BaselineReader(Protocol):
    """For a likelihood in which a row depends on many jumps."""

    @property
    def arrays(self) -> int:
        """About how many arrays of one value a row it adds to a fit's peak memory."""

    def __call__(self, predictors: dict[str, PerRow], steps: StepFunction, rows: Rows) -> RowBaselines: ...


class Grouping(NamedTuple):
    """The rule that gives an exact value its probability, ``S(t-) - S(t)``. It says which jumps are infinite.

    A stratum's last one is, unless some row is known to have outlived it.
    """

    # Whether the law lets a row outlive even an infinite jump, as the cured do. The last then always is one.
    levels_off: bool = False
    # Whether it forgets the past, so that late entrants do not keep an earlier jump finite.
    memoryless: bool = False
    # Whether every censored row is known only to lie before its time.
    censors_before: bool = False


class Problem(eqx.Module):
    """A sample laid out for the engine.

    The time axis is cut into *slots*. Each stratum has an origin slot, then one slot for each distinct
    exact value. A row reads the cumulative baseline at one slot. Padding rows have weight 0, and each
    padding slot is the origin of an empty stratum. Two baselines share the slots, and each jumps only at its
    own exact values.

    How often each row counts is not stored here: those ``copies`` are the one argument that differs
    between a fit and its replicates.
    """

    designs: dict[str, Float[Array, "rows _terms"]]
    # Negative for the row that conditions a subject on surviving to its delayed entry.
    weight: Float[Array, " rows"]
    exact: Bool[Array, "rows *baselines"]
    slot: Int[Array, " rows"]
    # Whether the row's time is its slot's time, rather than later.
    on_slot: Bool[Array, " rows"]
    opens: Bool[Array, " slots"]
    data: dict[str, Array]

    row: RowLikelihood = eqx.field(static=True)
    reader: BaselineReader | None = eqx.field(static=True, default=None)
    # A tree of arrays that gives what is taken from the log-likelihood, from the coefficients.
    penalty: Callable[[dict[str, Array]], Scalar] | None = None
    # A likelihood that has no step function has one slot, which never jumps and which no row reads.
    stepped: bool = eqx.field(static=True, default=True)
    # Whether an origin jumps when a censored row has no exact value below it.
    jump_at_origin: bool = eqx.field(static=True, default=False)
    # Whether left-censored times have slots too, at some of which the baseline may jump.
    loose_jumps: bool = eqx.field(static=True, default=False)
    # None gives an exact value a density.
    grouping: Grouping | None = eqx.field(static=True, default=None)
    # Room for Efron's one jump per tied event; None gives Breslow's one jump per slot.
    efron_capacity: int | None = eqx.field(static=True, default=None)

    @property
    def jump_opens(self) -> Bool[Array, " jumps"]:
        """The jumps run through the first baseline's slots, and then through any second one's."""
        return self.opens if self.exact.ndim == 1 else jnp.tile(self.opens, 2)

    @property
    def jump(self) -> Int[Array, "rows *baselines"]:
        """The jump of each baseline at each row's slot."""
        return self.slot if self.exact.ndim == 1 else jnp.stack([self.slot, self.slot + self.opens.size], 1)


def each_baseline(per_row: Array, like: Array) -> Array:
    """Let a value of each row broadcast against a value of each row and baseline."""
    return jnp.expand_dims(per_row, range(1, like.ndim))


class ParameterValues(NamedTuple):
    """Parameters in a form that holds for any copies of the rows, so that one fit can start another."""

    coefficients: dict[str, Float[Array, " _terms"]]
    # The log of a slot's jump per unit weight of exact values; at an origin, of the jump itself.
    log_rates: Float[Array, " slots"]
