"""Rebuild a saved fit.

Loading goes through the steps of a fit, and is given the fit's state. What the solvers reached is in the
engine's own units. An engine that no longer reads it solves again, so the format does not bind the engine.
"""

import contextlib
import os
from dataclasses import is_dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import jaxsurv as js

from ..data.cells import listed
from ..data.formula_code import unsafe_parts_of
from ..data.formulas import parse
from ..data.outcomes import KINDS
from ..engine.likelihood.objective import Point
from ..engine.likelihood.problem import ParameterValues
from ..engine.runtime import float64
from ..engine.solvers.solution import Solution
from ..errors import DataError, LikelihoodError, warn
from ..files.archive import read_archive
from ..files.values import ValueReader, ValueWriter, holds_code
from ..fitting.declaration import text_of
from ..fitting.options import FitState, Optimizer, PenaltyFunction, Request
from ..models.model import Model
from ..results.fit import BaseFit
from ..results.saving import ENGINE, FitInputs
from ..turns import in_turn
from .migrations import migrate

# What a file may name, besides the public dataclasses.
_CLASSES = {each.__name__: each for each in (Solution, ParameterValues, Point, *KINDS)}

_SAME, _SAME_AFTER_SOLVING = 1e-9, 1e-4
_MALFORMED = (
    KeyError,
    IndexError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    SyntaxError,
    AssertionError,
)


@in_turn
def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    model: Any = None,
    penalty: PenaltyFunction | None = None,
) -> Any:
    """Open a fit that `save` wrote. It predicts exactly as before, and has every method that it had.

    One that was saved with ``data=False`` refuses the methods that need its rows.

    Parameters
    ----------
    path : str or path
    trusted : bool
        A formula is code. Unless the file is trusted, it may hold only columns, operators and listed
        transforms.
    model, penalty : optional
        A file holds no function, class or network of yours. If the fit had any, give them again.

    Raises
    ------
    DataError
        If the file is damaged, too large, of a newer format, or holds a formula that needs trust.
    """
    if not isinstance(trusted, bool):
        raise TypeError(f"trusted must be True or False; found {trusted!r}.")
    try:
        description, arrays = read_archive(Path(path).expanduser())
        remarks = migrate(description, read := ValueReader(arrays, _class_named))
        fit = _rebuild(description, read, trusted, model, penalty)
        if not description["corrected"]:
            fit = replace(fit, _fitted=replace(fit._fitted, is_corrected=False))
    except (DataError, LikelihoodError) as problem:
        raise DataError(f"Cannot load {os.fspath(path)!r}. {problem}") from problem.__cause__
    except _MALFORMED as problem:
        if isinstance(problem, TypeError) and not isinstance(path, str | os.PathLike):
            raise
        raise DataError(f"Cannot load {os.fspath(path)!r}. It is damaged ({problem!r:.200}).") from problem
    for remark in remarks:
        warn(f"{remark} The fit is as it was saved; fit the model again to correct it.")
    return fit


def _class_named(name: str) -> type:
    kind = getattr(js, name) if name in js.__all__ else _CLASSES[name]
    if not (isinstance(kind, type) and (is_dataclass(kind) or name in _CLASSES)):
        raise KeyError(name)
    return kind


def _rebuild(
    description: dict[str, Any], read: ValueReader, trusted: bool, own_model: Any, own_penalty: Any
) -> BaseFit:
    if isinstance(own_model, Model):
        # The file has the rule that was chosen.
        pairs = zip(own_model._ties, cycle(description["ties"]))
        own_model = own_model._under([saved if asked == "auto" else asked for asked, saved in pairs])
    model = _chosen("model", own_model, description, read)
    penalty = _chosen("penalty", own_penalty, description, read) if description["data"] else None
    if not isinstance(model, Model):
        raise TypeError("its model is none")
    options = {name: read(description["options"][name]) for name in FitInputs.OPTIONS}
    outcomes, steps = tuple(read(description["outcomes"])), description["training_steps"]
    inputs = FitInputs(read(description["rows"]), outcomes, options, penalty, steps)
    if not trusted and own_model is None:
        _require_safe(model, inputs)
    saved = {(part, term): read(value) for part, term, value in description["params"]}
    has_code = holds_code([description["model"], description["penalty"]])
    if not description["data"]:
        fit = replace(model._restored(read(description["kept"]), outcomes), _inputs=inputs)
        if _gap(fit, saved) > _SAME:
            raise DataError("What it holds no longer gives the saved estimates, so it is damaged.")
        if has_code and not np.allclose(
            model._fingerprint(fit._fitted), read(description["fingerprint"]), 1e-9, 1e-12, True
        ):
            raise DataError("The model= given does not reproduce the saved curves, so it is another.")
        return fit

    state = FitState(*(read(description[name]) for name in ("encodings", "weights", "adjustments")))
    if description["engine"] == ENGINE:
        with contextlib.suppress(*_MALFORMED):
            fit = _replay(model, inputs, replace(state, solved=read(description["solved"])))
            if _gap(fit, saved) <= _SAME and (not has_code or _has_loglik(fit, read(description["loglik"]))):
                return fit
    fit = _replay(model, inputs, state)
    if (gap := _gap(fit, saved)) > _SAME_AFTER_SOLVING or (
        has_code and not _is_close(fit.loglik, read(description["loglik"]))
    ):
        if has_code:
            raise DataError(
                "The model= or penalty= given does not reproduce the saved estimates, so it is another."
            )
        warn(
            f"The fit was solved again, and its estimates differ from the saved ones by up to {gap:.2g}. "
            f"Either a result of {description['written_by']} has been corrected, or the file was edited."
        )
    return fit


def _chosen(argument: str, given: Any, description: dict[str, Any], read: ValueReader) -> Any:
    stored = description[argument]
    if given is None and holds_code(stored):
        raise DataError(
            f"Its {argument} has a function, class or network of its author's, which a file never holds. "
            f"In Python, pass the same one as {argument}=."
        )
    if given is not None and ValueWriter()(given) != stored:
        raise DataError(f"The {argument}= given differs from the saved one in its formulas or settings.")
    return read(stored) if given is None else given


def _require_safe(model: Model, inputs: FitInputs) -> None:
    factors = [factor for each in model._formulas() for factor in parse(text_of(each)).factors.values()]
    if found := [piece for factor in factors for piece in unsafe_parts_of(factor, inputs.frame.columns)]:
        raise DataError(
            f"Its formula has {listed(repr(piece[:80]) for piece in found)}, which is more than columns, "
            "operators and the listed transforms, and could run any code. If you trust its author, pass "
            "trusted=True."
        )


def _replay(model: Model, inputs: FitInputs, state: FitState) -> BaseFit:
    solver: Any = "newton"
    if inputs.training_steps is not None:
        import optax

        # The weights are in the state, so it takes no step.
        solver = Optimizer(optax.identity(), max_steps=inputs.training_steps)
    return model._fit_again(inputs, Request.of(solver, inputs.penalty, state))


def _gap(fit: BaseFit, saved: dict[tuple[str, str], float]) -> float:
    """In the estimates' own sizes, or in units of the predictor."""
    if list(fit.params.index) != list(saved):
        raise DataError("Its rows and formulas no longer give the saved terms, so it is damaged.")
    new, old = fit.params.to_numpy(), np.array(list(saved.values()), float)
    unit = np.concatenate([stage.unit for stage in fit._fitted.stages])
    with np.errstate(invalid="ignore"):
        gaps = np.where(
            (new == old) | (np.isnan(new) & np.isnan(old)),
            0.0,
            np.abs(new - old) / np.fmax(np.abs(old), unit),
        )
    return float(np.nan_to_num(gaps, nan=np.inf).max(initial=0.0))


def _has_loglik(fit: BaseFit, saved: float) -> bool:
    """Whether the code that was given is seen to be the code that was fitted."""
    with float64():
        pairs = fit._fitted.recomputed()
    return all(_is_close(*pair) for pair in (*pairs, (fit.loglik, saved)))


def _is_close(found: Any, saved: Any) -> bool:
    return np.allclose(found, saved, rtol=1e-11, atol=1e-6, equal_nan=True)
