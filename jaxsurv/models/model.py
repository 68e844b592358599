"""What every model shares: `fit`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ..data.formulas import columns_read, parse, require_known_functions
from ..data.frames import Table, as_frame
from ..data.outcome import Outcome
from ..data.sample import Sample, Weights, read_sample
from ..engine.programs.mappings import make_room_for_programs
from ..errors import ConvergenceWarning, keeping_warnings, require_choice, warn
from ..fitting.declaration import Formula, text_of
from ..fitting.fitted_model import FittedModel
from ..fitting.options import PenaltyFunction, Request, Ridge
from ..fitting.without_rows import Kept, fingerprint
from ..results.doubts import find_doubts
from ..results.fit import BaseFit
from ..results.saving import FitInputs
from ..turns import TakesTurns

FitType = TypeVar("FitType", bound=BaseFit)


class Model(TakesTurns, ABC, Generic[FitType]):
    """An immutable description of a model."""

    _formula_fields: ClassVar[tuple[str, ...]] = ("formula",)

    def __post_init__(self) -> None:
        for formula in self._formulas():
            parse(text_of(formula))

    def _formulas(self) -> tuple[Formula, ...]:
        return tuple(each for name in self._formula_fields if (each := getattr(self, name)) is not None)

    def _other_columns(self) -> tuple[str, ...]:
        """Those that it reads besides the formulas' and the outcome's."""
        return ()

    @property
    @abstractmethod
    def _ties(self) -> tuple[str, ...]:
        """The rule for ties that it asks for, for each outcome."""

    @abstractmethod
    def _under(self, rules: Sequence[str]) -> Self:
        """The same model with these rules."""

    @abstractmethod
    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        """Refuse an outcome or a solver that the model cannot take."""

    @abstractmethod
    def _fit(self, sample: Sample, outcomes: tuple[Outcome, ...], request: Request) -> FitType:
        """The sample holds the response of the first outcome."""

    @abstractmethod
    def _kept(self, fitted: Any) -> Kept:
        """A fit of it, without the rows."""

    @abstractmethod
    def _restored(self, kept: Kept, outcomes: tuple[Outcome, ...]) -> FitType:
        """The inverse of `_kept`."""

    def _fingerprint(self, fitted: FittedModel) -> np.ndarray:
        return np.concatenate([fingerprint(each) for each in fitted.outcome_fits])

    def fit(
        self,
        frame: Table,
        outcome: Outcome | Sequence[Outcome],
        *,
        weights: Weights = None,
        strata: str | Sequence[str] | None = None,
        missing: str = "drop",
        solver: Any = "newton",
        sampling_weights: Weights = None,
        cluster: Weights = None,
        robust: bool = False,
        penalty: Ridge | PenaltyFunction | None = None,
    ) -> FitType:
        """Fit the model.

        Parameters
        ----------
        frame : pandas.DataFrame, polars.DataFrame or pyarrow.Table
            The data. It is not changed.
        outcome
            The response, such as `right_censored` or `left_censored` makes; for a model of pairs, two.
        weights : str or array, optional
            Frequencies: a row of weight 2 is that row twice.
        strata : str or list of str, optional
            Columns whose combinations each get a baseline of their own.
        missing : {"drop", "raise"}
            What to do with rows that lack a needed value. Dropping warns.
        solver : {"newton", "em"}, an optax optimizer, or Optimizer
            The others reach Newton's estimates more slowly. Only some models have an EM algorithm.
        sampling_weights : str or array, optional
            The inverse of each row's chance of being drawn, on any scale.
        cluster : str or array, optional
            Rows with the same value may depend on each other. Resampling draws them together.
        robust : bool
            Whether the standard errors are a sandwich. With sampling weights or clusters they always are.
        penalty : Ridge or function, optional
            What to take from the log-likelihood. A function is given ``params[part][term]`` in the data's
            units, is written in JAX, and has two derivatives.

        Raises
        ------
        DataError
            Before any fitting, if the data cannot be used.

        Warns
        -----
        ConvergenceWarning
            If a coefficient has no finite estimate, the solver did not converge, or the fit is doubtful.
        """
        require_choice("robust", robust, (False, True))
        request = Request.of(solver, penalty)
        require_choice("missing", missing, ("drop", "raise"))
        strata = strata if strata is None or isinstance(strata, str) else list(strata)
        given = weights, strata, missing, sampling_weights, cluster, bool(robust)
        fit = self._fit_table(frame, outcome, dict(zip(FitInputs.OPTIONS, given, strict=True)), request)
        for doubt in find_doubts(fit._fitted):
            warn(doubt, ConvergenceWarning)
        return fit

    def _fit_table(self, table: Table, outcome: object, options: dict[str, Any], request: Request) -> FitType:
        make_room_for_programs()
        outcomes, frame = self._read_outcomes(outcome, request), as_frame(table)
        outcomes = tuple(each.settled(frame) for each in outcomes)
        columns: list[str] = []
        for formula in map(parse, dict.fromkeys(map(text_of, self._formulas()))):
            require_known_functions(formula)
            columns += columns_read(formula, frame.columns)
            for doubt in formula.doubts:
                warn(doubt)
        columns += self._other_columns()
        sample = read_sample(frame, outcomes, columns, **options)
        fit, solver = self._fit(sample, outcomes, request), request.optax_solver
        steps = solver.training_steps if solver and fit._fitted.state.weights else None
        inputs = FitInputs.of(
            frame, list(sample.frame.columns), outcomes, options, request.penalty, steps, sample.used
        )
        return replace(fit, _inputs=inputs)

    def _fit_again(self, inputs: FitInputs, request: Request) -> FitType:
        """Its warnings were given the first time."""
        outcome = inputs.outcomes[0] if len(inputs.outcomes) == 1 else inputs.outcomes
        options = {
            name: each.set_axis(inputs.frame.index) if hasattr(each, "set_axis") else each
            for name, each in inputs.options.items()
        }
        with keeping_warnings():
            return self._fit_table(inputs.frame, outcome, options, request)


def refuse_networks(model: Model) -> None:
    if not all(isinstance(formula, str) for formula in model._formulas()):
        raise TypeError(f"{type(model).__name__} takes formulas only, and no Network.")
