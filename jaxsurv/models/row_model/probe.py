"""What the engine must know of a user's row likelihood, found by trying it on some values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import expit, log_expit

from ...data.outcome import Outcome
from ...data.sample import Sample
from ...engine.likelihood.law import CensoredRow, LawRow
from ...engine.likelihood.problem import JUMP, SLOPES
from ...engine.likelihood.start import plain_start
from ...errors import DataError, LikelihoodError, warn
from ...fitting.row_grid import RowGrid
from ...fitting.specification import Mixture, is_hidden, side_along
from ..identification import require_exact_in_each_stratum, strata_without_exact_value
from ..start_stop import along_paths, check_subjects, covariates_of, require_constant
from .scales import adjusted, floored
from .user_functions import FAR, GroupedLaw, RowOfSets, UserFunction, UserSpecification

_TRIALS, _ROUNDING = 128, 1e-8
# In place of data that cannot be seen: flags, counts and measurements.
_TYPICAL = (0.0, 1.0, 1.0, 2.0, 0.4, -0.7)
_STEP = 1e-4
# A chance whose logarithm is below this is 0 but for rounding.
_VANISHED = -30.0
_NEEDS_SMOOTH = (
    "If a hazard is added to the baseline's, as an excess hazard is, the model needs a smooth baseline, "
    "since a step function has no slope to add it to: declare a SplineBaseline, and read row.slope."
)

Trials = Float[np.ndarray, " trials"]


def fitting_to(sample: Sample, specification: UserSpecification, outcome: Outcome) -> UserSpecification:
    """Refuse what would give wrong numbers for this row and these data, and add what is found of the row."""
    response, rules, steps = sample.response, specification.rules, specification.smooth.count(None)
    probe = Probe.on(sample, specification)
    probe.require_valid(outcome)
    if sample.strata.columns and not specification.smooth:
        raise DataError("strata= gives each stratum a baseline, and this model has none. Use a formula.")
    if response.competing is not None and specification.smooth and not response.competing.any():
        raise DataError("No row has the competing event, so its baseline cannot be estimated.")
    if rules.jump_at_origin:
        require_exact_in_each_stratum(sample)
    elif steps and not rules.loose_jumps and (names := strata_without_exact_value(sample)):
        warn(f"These strata have no exact value, so their baseline is 0: {names}.")

    check_subjects(sample)
    on_steps = [
        part for part, each in zip(specification.scaling, specification.smooth, strict=True) if not each
    ]
    free = on_steps if len(on_steps) == len(specification.smooth) else []
    fixed = [
        name
        for part in specification.parts
        if part.name not in free
        for name in covariates_of(part.formula, sample)
    ]
    require_constant(sample, [*fixed, *specification.columns], "subject's covariate")
    return along_paths(probe.informed(outcome), sample)


def for_any_data(
    specification: UserSpecification, outcome: Outcome, constants: Iterable[str]
) -> UserSpecification:
    """As `fitting_to`, while JAX may be tracing. ``constants`` names those that get other values."""
    probe = Probe.typical(specification, outcome, constants)
    with jax.core.eval_context():
        probe.require_valid(outcome)
        return adjusted(probe.informed(outcome), {"floored": floored(specification, probe.censored)})


def oriented(specification: UserSpecification, outcome: Outcome) -> UserSpecification:
    """For rows on either side: the side that the function knows, and what its law has at each end."""
    with jax.core.eval_context():
        probe = Probe.typical(specification, outcome)
        if outcome.has_intervals and not probe.reads_left():
            side = "left" if probe.runs_backwards() else "right"
            curve = specification.curve
            curve = replace(curve, mirrored=side == "left") if isinstance(curve.law, CensoredRow) else curve
            probe = Probe.typical(
                specification := replace(specification, own_side=side, curve=curve), outcome
            )
        rules = specification.rules
        levels_off = bool(specification.smooth) and probe.levels_off()
        has_zeros = levels_off if rules.mirrored else not outcome.signed and probe.has_atom()
        own = replace(rules, levels_off=levels_off, has_zeros=has_zeros, memoryless=probe.is_memoryless())
        return replace(specification, rules=own)


def require_untraced(specification: UserSpecification) -> None:
    given = specification.row, getattr(specification.curve.law, "function", None)
    if any(isinstance(each, UserFunction) and each.function.is_traced for each in given):
        raise LikelihoodError(
            "The log-likelihood reads a traced variable. Declare it in constants= or data=, and read it "
            "from row.data."
        )


@dataclass(frozen=True)
class Probe:
    """A comparison that meets a value which is not finite proves nothing, and so does not count."""

    specification: UserSpecification
    censored: RowGrid

    @classmethod
    def on(cls, sample: Sample, specification: UserSpecification) -> "Probe":
        """A column of data may change the likelihood of a single row, so then all rows are tried."""
        time, data = sample.response.time, specification.read_columns(sample.frame)
        if not data:
            time = np.append(
                time[np.linspace(0, len(time) - 1, _TRIALS).astype(int)], [time.min(), time.max()]
            )
        return cls.of(specification, sample.response.competing is not None, time, data)

    @classmethod
    def typical(
        cls, specification: UserSpecification, outcome: Outcome, constants: Iterable[str] = ()
    ) -> "Probe":
        require_untraced(specification)
        random = np.random.default_rng(1)
        data = {name: random.choice(_TYPICAL, _TRIALS) for name in (*specification.columns, *constants)}
        return cls.of(specification, bool(outcome.causes), random.lognormal(size=_TRIALS), data)

    @classmethod
    def of(
        cls, specification: UserSpecification, competing: bool, time: Trials, data: dict[str, Any]
    ) -> "Probe":
        draw, flags = partial(np.random.default_rng(0).uniform, size=len(time)), [False] * (1 + competing)
        predictors = {part.name: (part.start_intercept or 0) + draw(-1, 1) for part in specification.parts}
        starts = {name: each.start + draw(-0.1, 0.1) for name, each in specification.estimated.items()}
        predictors |= specification.natural(starts)
        baselines, left = [draw(0.2, 2) for _ in specification.smooth], specification.own_side == "left"
        data = data | {
            name: draw(0.5, 2) for name, each in zip(SLOPES, specification.smooth, strict=False) if each
        }
        return cls(
            specification, RowGrid(predictors, baselines, flags, flags, time, left, specification.held | data)
        )

    def require_valid(self, outcome: Outcome) -> None:
        specification, rules = self.specification, self.specification.rules
        has_both_sides = specification.own_side == "either"
        faults = [
            f"The {part} part is declared to scale a baseline, but the likelihood does not depend on the two "
            f"through exp(eta[{part!r}]) * baseline alone, with eta[{part!r}] added once for an exact value. "
            + (
                f"Mend that. {_NEEDS_SMOOTH}"
                if specification.smooth[k] is None
                else "Mend that, or use scaled_by=None. The engine adds log(row.slope), so leave that out."
            )
            for k, part in enumerate(specification.scaling)
            if not (is_hidden(part) or self._is_scaled(k, part, has_both_sides))
        ]
        if outcome.entry is not None and not self.censored.left and not self._is_sure(left=False):
            faults.append(
                "entry= divides by a censored row's chance, which must be 1 at time 0. This likelihood's is "
                "not."
            )
        is_own = rules.jump_at_origin or (rules.loose_jumps and not self._derives_rows(outcome))
        if is_own and not self._is_sure(left=True):
            cause = "A step baseline on doubly censored data" if rules.loose_jumps else "jump_at_origin=True"
            faults.append(
                f"{cause} needs a left-censored row's chance to reach 1 as the baseline grows. This "
                "likelihood's does not."
            )
        if has_both_sides and not self.reads_left():
            faults.append("The outcome is censored on both sides, but the likelihood does not use row.left.")
        if isinstance(specification.row, LawRow):
            faults = list(self._faults_of_law()) or faults
        if faults:
            raise LikelihoodError(*faults)

    def informed(self, outcome: Outcome) -> UserSpecification:
        specification, mixture = self.specification, self._mixture()
        why = ""
        if isinstance(specification.curve.law, CensoredRow) and not self._has_a_curve():
            where = "an infinite limit" if self.censored.left else "time 0"
            why = f"a censored row's likelihood is not 1 at {where}. Give the model log_survival=."
        start = plain_start(
            specification.smooth.count(None), specification.rules.left_censored, mixture is not None
        )
        faults = tuple(self._faults())
        own = replace(specification, mixture=mixture, start=start, why_no_curves=why, faults=faults)
        if own.rules.ties == "grouped":
            return self._grouped(own)
        if not self._derives_rows(outcome):
            return own
        if why or _differ(self._at(self.censored), self._of_censored_row()):
            raise LikelihoodError(
                "An interval's probability is the difference of two censored rows' chances, and this model's "
                "censored row is more than such a chance. Leave any other term out of the likelihood."
            )
        starts_at_one = not (own.rules.has_zeros or own.rules.mirrored or outcome.signed)
        return replace(own, row=RowOfSets(own.row, self._falling, starts_at_one))

    def _derives_rows(self, outcome: Outcome) -> bool:
        """Whether censored rows get their chances from the curve, and not from the user's likelihood."""
        rules = self.specification.rules
        return outcome.has_intervals or (outcome.side == "either" and (rules.levels_off or rules.mirrored))

    def _has_a_curve(self) -> bool:
        has_atom = self.specification.own_side == "either" and self.specification.rules.has_zeros
        return self._is_sure(self.censored.left or has_atom)

    @property
    def _falling(self) -> GroupedLaw:
        """The curve on the axis along which the baseline grows."""
        curve, rules = self.specification.curve, self.specification.rules
        return GroupedLaw(curve.law, curve.mirrored != rules.mirrored, self.censored.left)

    def _log_survival(self, baseline: Any, levels_off: bool = False, **others: Any) -> Trials:
        row = LawRow(replace(self._falling, levels_off=levels_off), None, "right")
        return self.censored._replace(baselines=[baseline], **others).values(row)

    def _of_censored_row(self) -> Trials:
        """What the curve gives it."""
        law = GroupedLaw(
            self.specification.curve.law,
            self.specification.curve.mirrored != self.censored.left,
            self.censored.left,
        )
        return self.censored.values(LawRow(law, None, "right"))

    def reads_left(self) -> bool:
        return _differ(
            self._at(self.censored._replace(left=False)), self._at(self.censored._replace(left=True))
        )

    def levels_off(self) -> bool:
        at, limit = self._log_survival, self._log_survival(1.0, levels_off=True, in_tail=[True])
        return bool((limit > _VANISHED).all()) and (
            not _differ(at(FAR**0.5), at(FAR)) or _differ(limit, at(FAR))
        )

    def has_atom(self) -> bool:
        return _differ(self._log_survival(0.0, time=0.0), np.zeros(1))

    def is_memoryless(self) -> bool:
        baseline = np.linspace(0.2, 2, len(self.censored.time))
        return not _differ(self._log_survival(2 * baseline), 2 * self._log_survival(baseline))

    def _grouped(self, specification: UserSpecification) -> UserSpecification:
        """An exact value's probability is the difference of two censored rows' chances."""
        rules, grid, at = specification.rules, self.censored, self._log_survival
        side, (baseline,) = side_along(rules, specification.side), grid.baselines
        step = _STEP * baseline
        density = at(baseline - step / 2, exact=[True], data={**grid.data, JUMP: step})
        if (
            specification.why_no_curves
            or _differ(density, self._at(self._exact(0)), rounding=1e-5)
            or _differ(at(baseline, time=2 * grid.time + 1), at(baseline))
        ):
            raise LikelihoodError(
                "ties='grouped' takes an exact value's probability from the chance of a censored row. That "
                "chance must read the baseline and not row.time, and an exact row's likelihood must be its "
                "slope. This model's are not so: use ties='breslow'."
            )
        levels_off = side != "left" and self.levels_off()
        return replace(
            specification,
            row=LawRow(replace(self._falling, levels_off=levels_off), None, side),
            rules=replace(rules, levels_off=levels_off, memoryless=self.is_memoryless()),
        )

    def _faults_of_law(self) -> Iterator[str]:
        """Its slope would be taken for a density all the same."""
        specification, grid = self.specification, self.censored
        later = grid._replace(time=2 * grid.time, baselines=[each * self._growth for each in grid.baselines])
        law = specification.curve.law.log_survival
        now, then = grid.values(law), later.values(law)
        # Some trials may lie where the law is none, and the solver would not go.
        if ((now > _ROUNDING) | (then > now + _ROUNDING) & (grid.time > 0)).mean() > 0.5:
            yield "log_survival must be log(P(Y > row.time)): at most 0, and falling with time."
        elif (len(grid.baselines) > 1 or not all(specification.smooth)) and _differ(
            grid._replace(time=later.time).values(law), now
        ):
            yield (
                "log_survival reads row.time besides a baseline, and its density would miss the slope in "
                "that time. Declare one smooth baseline, such as a SplineBaseline, or none."
            )

    @property
    def _growth(self) -> float:
        """A factor that takes a baseline to a later time."""
        return 0.5 if self.specification.rules.mirrored else 2.0

    def _faults(self) -> Iterator[str]:
        if self.runs_backwards():
            kind, other = ("left", "right") if self.censored.left else ("right", "left")
            moves = "falls as its limit rises" if kind == "left" else "rises with time"
            yield (
                f"The outcome is {kind}-censored, but the likelihood of a censored row {moves}, so its "
                f"survival rises with time. It is that of a {other}-censored row: change the outcome or the "
                "function."
            )
        elif self._adds_a_hazard():
            yield f"An exact row's likelihood is not the slope of a censored row's. {_NEEDS_SMOOTH}"

    def runs_backwards(self) -> bool:
        grid = self.censored
        later = grid._replace(
            time=grid.time + np.abs(grid.time), baselines=[self._growth * each for each in grid.baselines]
        )
        one, other = (self._at(each) for each in ((later, grid) if grid.left else (grid, later)))
        return _differ(np.maximum(one, other), one) and not _differ(np.minimum(one, other), one)

    def _adds_a_hazard(self) -> bool:
        """The engine multiplies an exact row's likelihood by the jump, which an added hazard lacks."""
        if self.specification.smooth != (None,):
            return False
        grid, parts = self.censored, (part.name for part in self.specification.parts)
        shared = [name for name in parts if _differ(self._at(grid, name, 0.3), self._at(grid))]
        moved = {name: grid.predictors[name] + 0.3 for name in shared}
        excess = []
        for each in grid, grid._replace(predictors=grid.predictors | moved):
            up, down = (
                self._at(each._replace(baselines=[by * each.baselines[0]])) for by in (1 + _STEP, 1 - _STEP)
            )
            with np.errstate(all="ignore"):
                # A smaller change is mostly rounding.
                slope = np.where(np.abs(up - down) > 1e-8, np.abs(up - down), np.nan) / each.baselines[0]
                excess.append(
                    self._at(each._replace(exact=[True], left=False)) - self._at(each) - np.log(slope)
                )
        return _differ(excess[0], excess[1], rounding=1e-4)

    def _at(self, grid: RowGrid, part: str = "", by: float = 0.0) -> Trials:
        predictors = {name: values + by * (name == part) for name, values in grid.predictors.items()}
        return grid._replace(predictors=predictors).values(self.specification.row)

    def _exact(self, event: int) -> RowGrid:
        return self.censored._replace(exact=[k == event for k in range(len(self.censored.exact))], left=False)

    def _is_scaled(self, baseline: int, part: str, has_both_sides: bool) -> bool:
        kinds = [self.censored, *map(self._exact, range(len(self.censored.exact)))]
        if not all(smooth := self.specification.smooth):
            kinds.append(self.censored._replace(in_tail=[each is None for each in smooth]))
        if has_both_sides:
            kinds.append(self.censored._replace(left=True))
        for grid in kinds:
            shrunk = [each / np.e if k == baseline else each for k, each in enumerate(grid.baselines)]
            data = {
                name: each / np.e if name == SLOPES[baseline] else each for name, each in grid.data.items()
            }
            moved = self._at(grid._replace(baselines=shrunk, data=data), part, 1.0)
            if _differ(moved - grid.exact[baseline], self._at(grid)):
                return False
        return True

    def _is_sure(self, left: bool) -> bool:
        """Whether a censored row that says nothing has chance 1."""
        far = FAR if left else 0.0
        baselines = [0.0 if self.specification.rules.mirrored else far] * len(self.censored.baselines)
        return not _differ(
            self._at(self.censored._replace(baselines=baselines, time=far, left=left)), np.zeros(1)
        )

    def _mixture(self) -> Mixture | None:
        """The log-odds of a group that never has an exact value. Such a fit needs several starts."""
        specification = self.specification
        rules = specification.rules
        if len(specification.smooth) != 1 or rules.jump_at_origin:
            return None
        if specification.side == "either" and not (rules.has_zeros or rules.levels_off):
            return None
        may_be_apart = self.censored._replace(left=rules.has_zeros)
        for part in (part.name for part in specification.parts if not part.on_baseline):
            exact, censored = (
                [self._at(grid, part, by) for by in (0, 1)] for grid in (self._exact(0), may_be_apart)
            )
            for sign in 1, -1:
                odds = [sign * (self.censored.predictors[part] + by) for by in (0, 1)]
                with np.errstate(all="ignore"):
                    densities = [each - log_expit(-at) for each, at in zip(exact, odds, strict=True)]
                    chances = [
                        (np.exp(each) - expit(at)) / expit(-at)
                        for each, at in zip(censored, odds, strict=True)
                    ]
                if np.isfinite(densities).any() and not (_differ(*densities) or _differ(*chances)):
                    return Mixture(part, sign, rules.has_zeros)
        return None


def _differ(one: Trials, other: Trials, rounding: float = _ROUNDING) -> bool:
    with np.errstate(invalid="ignore"):
        gaps = np.abs(one - other)
        return bool((np.isfinite(gaps) & (gaps > rounding * (1 + np.abs(other)))).any())
