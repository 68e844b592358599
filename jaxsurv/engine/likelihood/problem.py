"""The padded arrays of one data set, and the contract between a model and the engine."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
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
# The data that says, in every row, that a program for the grouped rule is to give densities after all.
DENSITY = "_density"
# The data that flags a row which spans an interval, and that holds the time at the interval's far end.
SPANS, UNTIL = "_spans", "_until"
# Where exact values have densities: how far the baseline rises over such an interval, and whether a row has
# met an infinite jump. Under the grouped rule `JUMP` and `in_tail` say both.
RISE, PAST = "_rise", "_past"
# The data that is added to a part's linear predictor.
OFFSET = "_offset of {}"
# The data that holds the slope of each smooth baseline.
SLOPES = "_slope 0", "_slope 1"
# In a row's chance. A fit whose reader errs by more has failed.
LARGEST_READING_ERROR = 1e-6
# The fields of a problem that hold one array over its rows.
PER_ROW = "weight", "exact", "slot", "on_slot", "since"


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

    @property
    def slope(self) -> Array:
        """How fast the baseline moves at the row's time."""
        if not (slopes := [self.data[name] for name in SLOPES if name in self.data]):
            raise AttributeError("row.slope needs smooth baselines, such as SplineBaseline(...).")
        return slopes[0] if len(slopes) == 1 else jnp.stack(slopes)

    def having(self, data: dict[str, Array]) -> "Observation":
        return self._replace(data=self.data | data)

    def shifted(self, predictors: dict[str, Array]) -> dict[str, Array]:
        offsets = {part: self.data.get(OFFSET.format(part)) for part in predictors}
        return predictors | {
            part: predictors[part] + each for part, each in offsets.items() if each is not None
        }


# One row's log-likelihood without the log of its jump: (predictors by part, cumulative baseline, the rest).
RowLikelihood = Callable[[dict[str, Scalar], Scalar, Observation], Scalar]


ByPart = dict[str, Float[Array, " _terms"]]


class StepFunction(NamedTuple):
    sizes: Float[Array, " jumps"]
    cumulative: Float[Array, " jumps"]
    opens: Bool[Array, " jumps"]


class Rows(NamedTuple):
    designs: dict[str, Float[Array, "rows _terms"]]
    weight: Float[Array, " rows"]
    # Which value of the cumulative baseline the row reads, if there is one.
    reading: Int[Array, "rows *baselines"] | None
    observation: Observation
    # Under the grouped rule, the rows that read the finite jump which follows that value too.
    crosses: Bool[Array, " rows"] | None = None
    # If any row spans an interval, the last value that each row reads.
    until: Int[Array, " rows"] | None = None

    def predictors(self, coefficients: ByPart, offsets: bool = True) -> dict[str, Float[Array, " rows"]]:
        """The linear predictors, 0 in rows without weight: those must not overflow or steer a step."""
        linear = {part: design @ coefficients[part] for part, design in sorted(self.designs.items())}
        linear = self.observation.shifted(linear) if offsets else linear
        return {part: jnp.where(self.weight != 0, each, 0.0) for part, each in linear.items()}

    def read(self, readings: Float[Array, " values"]) -> Float[Array, "rows *baselines"]:
        """A row without weight reads 1: it may sit where its likelihood is 0, and 0 * log(0) is NaN."""
        if self.reading is None:
            return jnp.ones_like(self.weight)
        return jnp.where(each_baseline(self.weight != 0, self.reading), readings[self.reading], 1.0)

    def given(self, steps: StepFunction) -> Observation:
        """What each row knows, with the rise of the baseline over its set."""
        if self.reading is None or (self.crosses is None and self.until is None):
            return self.observation
        data, rise = self.observation.data, steps.sizes[self.reading + 1]
        if self.until is not None:
            over_many = steps.cumulative[self.until] - steps.cumulative[self.reading]
            rise = jnp.where(self.until > self.reading + 1, over_many, rise)
        name, rises = (RISE, data[SPANS] & ~data[PAST]) if self.crosses is None else (JUMP, self.crosses)
        return self.observation.having({name: jnp.where(rises & (self.weight != 0), rise, 1.0)})

    @property
    def last_read(self) -> Int[Array, " rows"]:
        assert self.reading is not None
        if self.until is not None:
            return self.until
        return self.reading if self.crosses is None else self.reading + self.observation.exact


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

    @property
    def has_costly_rows(self) -> bool:
        """Whether a row is so much work that its Hessian is worth keeping."""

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


class Turnbull(NamedTuple):
    """What decides which of Turnbull's intervals can hold mass, and which takes all that is left."""

    levels_off: bool = False
    memoryless: bool = False
    # Whether the law has mass before its baseline begins, which then explains the earliest left-censored
    # rows.
    has_atom: bool = False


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
    # Unless it is None, each of Turnbull's intervals has a slot too, at which the baseline may jump.
    loose_jumps: Turnbull | None = eqx.field(static=True, default=None)
    # If any row spans an interval, the slot at which each row's set begins. It ends at `slot`.
    since: Int[Array, " rows"] | None = None
    # None gives an exact value a density.
    grouping: Grouping | None = eqx.field(static=True, default=None)
    # Room for Efron's one jump per tied event; None gives Breslow's one jump per slot.
    efron_capacity: int | None = eqx.field(static=True, default=None)
    # The parts whose widths follow formulas. If there are any, `room.py` pads the problem further for a call.
    formulas: tuple[str, ...] = eqx.field(static=True, default=())

    def but(self, **changes: Any) -> "Problem":
        """`dataclasses.replace` without Equinox's checks, which would be a tenth of a small fit."""
        assert changes.keys() <= vars(self).keys()
        changed = object.__new__(Problem)
        vars(changed).update(vars(self), **changes)
        return changed

    def taking(self, rows: Any, slots: int) -> "Problem":
        """Some of its rows, and its first slots."""
        kept = {name: getattr(self, name) for name in (*PER_ROW, "designs", "data")}
        capacity = self.efron_capacity and self.efron_capacity - len(self.opens) + slots
        cut = jax.tree.map(lambda each: each[rows], kept, is_leaf=lambda each: hasattr(each, "shape"))
        return self.but(**cut, opens=self.opens[:slots], efron_capacity=capacity)

    @property
    def gives_densities(self) -> Bool[Array, ""]:
        """Despite its `grouping`, since it shares the program of a grouped problem."""
        return self.data.get(DENSITY, jnp.array(False)).any()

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
    # The log of a slot's jump per unit weight of exact values; where there is none, of the jump itself. It is
    # infinite where a solver has found that the tail begins.
    log_rates: Float[Array, " slots"]
