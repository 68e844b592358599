"""A user's model, declared by its log survival or by one row's log-likelihood."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from math import isfinite
from typing import Any

import jax

from ...data.cells import listed
from ...data.formulas import parse
from ...data.frames import Table
from ...data.intervals import IntervalCensored
from ...data.measurements import LeftCensored
from ...data.outcome import Outcome
from ...data.outcomes import CompetingRisks, DoublyCensored, RightCensored
from ...data.sample import Sample
from ...engine.likelihood.law import CensoredRow, Curve, LawRow
from ...engine.likelihood.problem import SLOPES
from ...engine.solvers.solution import Status
from ...errors import DataError, LikelihoodError, keeping_warnings
from ...fitting.arrays.fit import read_constants
from ...fitting.baselines.interface import Baseline
from ...fitting.baselines.step import StepBaseline
from ...fitting.by_likelihood import fit_by_likelihood
from ...fitting.declaration import Effects, Formula, Parameter
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from ...fitting.specification import PARAMETERS, Specification, declare, is_hidden, rules_of
from ...fitting.without_rows import Kept
from ..outcome_model import OutcomeModel
from .findings import Findings, cancellations, non_finite_rows
from .fit import FittedRowModel, RowFit
from .probe import Probe, fitting_to, for_any_data, oriented, require_untraced
from .scales import Adjustments, adjusted, find_adjustments, reaches_below_zero
from .user_functions import UserFunction, UserLaw, UserSpecification

_RESERVED = (PARAMETERS.name, "baseline", "baseline_1", "baseline_2")


@dataclass(frozen=True, eq=False, repr=False)
class RowModel(OutcomeModel[RowFit]):
    """Your own model, from its ``log_survival`` alone or from the log-likelihood of one row.

    Parameters
    ----------
    loglik : function, optional
        ``loglik(eta, baseline, row)``, in JAX, for one row. ``eta`` holds each part's predictor and each
        parameter, by name. ``baseline`` is the cumulative baseline at the row's time, or a vector of two.
        ``row`` has ``exact``, ``left``, ``in_tail``, ``time``, ``data`` and a smooth baseline's ``slope``.
        Leave out the logarithm of the baseline's jump or slope at an exact value: the engine adds it.
    parts : dict
        From a name to its formula, `Network` or `Effects`.
    baseline : StepBaseline, WeibullBaseline or SplineBaseline, or a list of two, optional
        Two go with a `competing_risks` outcome. Without any, ``loglik`` is the whole log-likelihood.
    parameters : dict, optional
        From a name to its `Parameter`.
    data : list of str, optional
        Numeric columns, such as offsets, to give in ``row.data``.
    constants : dict, optional
        Numbers to give in ``row.data``. Other values compile nothing, and `fit_arrays` differentiates them.
    log_survival : function, optional
        ``log(P(Y > row.time))``, with the arguments of ``loglik``. Without ``loglik`` the likelihood follows
        from it by autodiff. Without it the curves come from a censored row.
    title : str
        The summary's first line.
    ties : {"breslow", "grouped"}
        Whether an exact value keeps your density, or gets the probability that your survival function gives
        it. That needs one `StepBaseline`.
    """

    loglik: Callable[..., Any] | None = None
    parts: Mapping[str, Formula | Effects] = field(default_factory=dict)
    baseline: Baseline | Sequence[Baseline] | None = None
    _: KW_ONLY
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    data: Sequence[str] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    log_survival: Callable[..., Any] | None = None
    title: str = "Regression by a row likelihood"
    ties: str = "breslow"

    _outcomes = (RightCensored, LeftCensored, DoublyCensored, IntervalCensored, CompetingRisks)
    _fit_type = RowFit
    _fitted_type = FittedRowModel

    def __post_init__(self) -> None:
        functions = {"loglik": self.loglik, "log_survival": self.log_survival}
        for name, each in functions.items():
            if not (callable(each) or (each is None and any(functions.values()))):
                raise TypeError(f"{name} must be a function of (eta, baseline, row); found {each!r}.")
        # Copies, so that a later change to the caller's containers does not change the model.
        for name in "parts", "parameters", "constants":
            if not isinstance(getattr(self, name), Mapping):
                raise TypeError(f"{name} must be a dict by name; found {getattr(self, name)!r}.")
            object.__setattr__(self, name, dict(getattr(self, name)))
        object.__setattr__(self, "data", (self.data,) if isinstance(self.data, str) else tuple(self.data))
        if isinstance(self.baseline, list):
            object.__setattr__(self, "baseline", tuple(self.baseline))
        super().__post_init__()
        _require_names([*self.parts, *self.parameters, *self.data, *self.constants])
        if not (self.parts or self.parameters or self._baselines):
            raise ValueError("The model has no part, parameter or baseline, so nothing to estimate.")
        for name, parameter in self.parameters.items():
            if not isinstance(parameter, Parameter):
                raise TypeError(f"parameters[{name!r}] must be a Parameter(...); found {parameter!r}.")
        for name, value in self.constants.items():
            if not (isinstance(value, numbers.Real) and isfinite(value)):
                raise ValueError(f"constants[{name!r}] must be a finite number; found {value!r}.")
        _require_baselines(self._baselines, self.parts)
        self._require_rule(("breslow", "grouped"))

    def check(self, frame: Table, outcome: Outcome, **options: Any) -> Findings:
        """Try the model on these data, and name what is wrong with it. ``options`` are those of `fit`.

        It finds a function that cannot be traced or gives a wrong shape, the rows in which a value or a
        derivative is not finite, digits lost near a bound, a curve that runs the wrong way, and whatever the
        likelihood does not use or cannot identify.
        """
        with keeping_warnings() as warnings:
            try:
                fitted = self.fit(frame, outcome, **options)._fitted
            except LikelihoodError as error:
                return Findings(error.args, tuple(warnings))
        return Findings.of(fitted, warnings)

    def __repr__(self) -> str:
        function = self.loglik or self.log_survival
        return f"RowModel({getattr(function, '__name__', type(function).__name__)}, {self.parts!r})"

    @property
    def _baselines(self) -> tuple[Baseline, ...]:
        given: Any = self.baseline
        return () if given is None else given if isinstance(given, tuple) else (given,)

    @property
    def _effects(self) -> dict[str, Effects]:
        return {
            name: each if isinstance(each, Effects) else Effects(each) for name, each in self.parts.items()
        }

    def _formulas(self) -> tuple[Formula, ...]:
        return tuple(each.formula for each in self._effects.values())

    def _other_columns(self) -> tuple[str, ...]:
        return tuple(self.data)

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        (own,) = super()._read_outcomes(outcome, request)
        if self._baselines:
            return (own,)
        declared = self._declare(own)
        require_untraced(declared)
        with jax.core.eval_context():
            return (replace(own, signed=reaches_below_zero(declared, own)),)

    def _instead_of_grouping(self, request: Request) -> str:
        if [type(each) for each in self._baselines] == [StepBaseline]:
            return ""
        return "Only a model with one StepBaseline has a grouped form."

    def _reads_zeros(self, outcome: Outcome) -> bool:
        if outcome.side == "either":
            return self._declare(outcome).rules.has_zeros
        return outcome.side == "left" and not rules_of(self._baselines, outcome).jump_at_origin

    def _declare(self, outcome: Outcome) -> UserSpecification:
        baselines, competing = self._baselines, bool(outcome.causes)
        rules = rules_of(baselines, outcome)
        slopes = SLOPES[: len(baselines) * all(each._is_smooth for each in baselines)]
        inputs = (
            [*self.parts, *self.parameters],
            [*self.data, *self.constants, *slopes],
            len(baselines),
            competing,
        )
        row = self.loglik and UserFunction.of(self.loglik, "The log-likelihood", *inputs)
        if self.log_survival is not None:
            function = UserFunction.of(self.log_survival, "log_survival", *inputs)
            curve = Curve(UserLaw(function, not baselines, rules.mirrored))
        else:
            assert row is not None
            curve = Curve(CensoredRow(row), mirrored=outcome.side == "left")
        if row is None and competing and not baselines:
            raise DataError(
                "Without a baseline for each, log_survival cannot tell two events apart. Give loglik."
            )
        scalars: Any = {"parameters": self.parameters, "constants": self.constants}
        plain = declare(curve.law, self._effects, baselines, outcome, self.title, **scalars)
        # That a part scales its baseline is yet to be tried. And the user's law is never a mirror image.
        own: Any = {"row": row or LawRow(curve.law, None, outcome.side), "curve": curve, "columns": self.data}
        has_zeros = outcome.side == "left" and not rules.jump_at_origin
        own |= {"rules": replace(plain.rules, ties=self.ties, has_zeros=has_zeros), "own_side": outcome.side}
        declared = UserSpecification(**vars(plain) | own)
        return oriented(declared, outcome) if outcome.side == "either" and outcome.reads_sets else declared

    def _adjustments(self, sample: Sample, declared: UserSpecification) -> Adjustments:
        given = self._effects | dict(self.parameters)
        started = {name for name, each in given.items() if each.start is not None}
        started |= {
            part.name
            for part in declared.parts
            if not (part.has_intercept and parse(part.formula or "").has_intercept)
        }
        return find_adjustments(sample, declared, started)

    def _for_arrays(
        self, outcome: Outcome, constants: Mapping[str, Any]
    ) -> tuple[Specification, dict[str, Any]]:
        given = read_constants(declared := self._declare(outcome), constants)
        return for_any_data(declared, outcome, given), given

    def _kept(self, fitted: Any) -> Kept:
        return super()._kept(fitted) | {"why_no_curves": fitted.specification.why_no_curves}

    def _specified_as(self, kept: Kept, outcome: Outcome) -> Specification:
        own = adjusted(self._declare(outcome), kept["own"]["adjustments"])
        return replace(Probe.typical(own, outcome).informed(outcome), why_no_curves=kept["why_no_curves"])

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedOutcome:
        declared = self._declare(outcome)
        if (found := request.state.adjustments) is None:
            found = self._adjustments(checked, declared)
        own = fitting_to(checked, adjusted(declared, found), outcome)
        kind = partial(FittedRowModel, adjustments=found)
        try:
            fitted = fit_by_likelihood(
                checked, outcome, self._specified(checked, outcome, request, own), request, kind
            )
        except NotImplementedError as problem:
            raise LikelihoodError(f"JAX lacks a second derivative of the likelihood: {problem}") from problem
        if fitted.status == Status.NOT_FINITE and (faults := non_finite_rows(fitted)):
            raise LikelihoodError(*faults, *cancellations(fitted))
        if fitted.status > Status.DIVERGED and not fitted.networks:
            own = fitted.specification
            return replace(fitted, specification=replace(own, faults=(*own.faults, *cancellations(fitted))))
        return fitted


def _require_names(names: list[str]) -> None:
    for name in names:
        if not isinstance(name, str) or not name or is_hidden(name) or name in _RESERVED:
            raise ValueError(
                f"{name!r} cannot be a name here: use text that does not begin with '_' and is none of "
                f"{listed(map(repr, _RESERVED))}."
            )
        if names.count(name) > 1:
            raise ValueError(f"{name!r} names more than one part, parameter, column of data= or constant.")


def _require_baselines(baselines: tuple[Baseline, ...], parts: Iterable[str]) -> None:
    if len(baselines) > 2 or not all(isinstance(each, Baseline) for each in baselines):
        raise TypeError(
            "baseline must be a StepBaseline(...), WeibullBaseline(...) or SplineBaseline(...), or two; "
            f"found {baselines!r}."
        )
    scaling = [each.scaled_by for each in baselines if each.scaled_by is not None]
    for name in scaling:
        if name not in parts:
            raise ValueError(
                f"scaled_by={name!r} is no part of the model, which has {listed(map(repr, parts))}."
            )
        if scaling.count(name) > 1:
            raise ValueError(f"The {name} part scales both baselines. Give each a part of its own.")
