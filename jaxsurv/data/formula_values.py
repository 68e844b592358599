"""Evaluate a formula's factors, so that a row's values never depend on the other rows of a new table."""

import ast
import copy
import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..errors import DataError
from .formula_code import unsafe_parts_of
from .formula_text import Expression
from .formulas import ParsedFormula, names_in

_STATEFUL = ("bs", "cr", "cs", "cc", "center", "scale", "standardize", "poly")
# By default these bases sum to 1, which an intercept or a baseline already spans.
_CENTRED_SPLINES = {name: partial(TRANSFORMS[name], constraints="center") for name in ("cr", "cs", "cc")}
# formulaic's own raises its argument to the 10th power.
_FUNCTIONS = TRANSFORMS | {
    "exp10": lambda exponent: 10.0**exponent,
    "offset": partial(np.asarray, dtype=float),
}
# Such a number must follow the table, as in np.zeros(len(x)).
_LENGTH = re.compile(r"len\(.*\)|.*\.(?:size|shape(?:\[0\])?)")
_TRIED_ALONE = 6


@dataclass(frozen=True)
class Evaluator:
    """It learns from the first table that it is given."""

    formula: ParsedFormula
    # Knots, centres and scales, by the text of their call.
    state: dict[str, Any]
    # The value of each piece of code that sums up many rows, such as age.mean(), by its text.
    summaries: dict[str, Any] = field(default_factory=dict)

    def values(self, covariates: pd.DataFrame, *, learn: bool = False) -> dict[str, Any]:
        """By the factors' aliases."""
        rows = covariates.reset_index(drop=True)
        return {alias: self._value(each, rows, learn) for alias, each in self.formula.factors.items()}

    def dependent(self, covariates: pd.DataFrame, values: dict[str, Any]) -> tuple[str, ...]:
        """The factors that still give a row another value among other rows, as a rank does."""
        return tuple(
            factor.text
            for alias, factor in self.formula.factors.items()
            if any(unsafe_parts_of(factor, covariates.columns))
            and not self._is_by_row(factor, covariates, _as_table(values[alias]))
        )

    def _is_by_row(self, factor: Expression, covariates: pd.DataFrame, whole: pd.DataFrame) -> bool:
        shuffled = np.random.default_rng(0).permutation(len(whole))
        codes = pd.factorize(whole.iloc[:, -1], sort=True)[0]
        alone = {codes.argmin(), codes.argmax(), *shuffled[:_TRIED_ALONE]}
        for rows in (*np.array([*alone])[:, None], shuffled[: len(whole) // 2 + 1]):
            try:
                part = _as_table(self._value(factor, covariates.iloc[rows].reset_index(drop=True), False))
            except DataError:
                return False
            if not _are_same(part.to_numpy(), whole.iloc[rows].to_numpy()):
                return False
        return True

    def _value(self, factor: Expression, covariates: pd.DataFrame, learn: bool) -> Any:
        if factor.tree is None:
            return covariates[factor.text]

        def noted(text: str, value: Any) -> Any:
            if learn and _is_summary(value, len(covariates)):
                self.summaries[text] = value
            return value

        own = copy.deepcopy(factor)
        tree = _Rewriting(names_in(own, covariates.columns), self).visit(own.tree)
        names = _FUNCTIONS | (_CENTRED_SPLINES if self.formula.has_intercept else {})
        names |= {" rows": covariates, " state": self.state, " summaries": self.summaries, " noted": noted}
        try:
            value = eval(compile(ast.fix_missing_locations(ast.Expression(tree)), "formula", "eval"), names)
        except Exception as problem:
            raise DataError(
                f"Cannot evaluate the formula {self.formula.text!r} at {factor.text}: {problem}"
            ) from problem
        is_text = type(value) is np.ndarray and value.dtype.kind == "U"
        return pd.Series(value, dtype=object) if is_text else value


class _Rewriting(ast.NodeTransformer):
    """The names that it adds begin with a space, so that no formula can spell them."""

    def __init__(self, columns: dict[ast.AST | None, str], evaluator: Evaluator) -> None:
        self.columns, self.evaluator, self.is_repeated = columns, evaluator, False

    def visit(self, node: Any) -> Any:
        if node in self.columns:
            return _item(" rows", self.columns[node])
        if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.SetComp | ast.DictComp):
            inner = copy.copy(self)
            inner.is_repeated = True
            return inner.generic_visit(node)
        if not isinstance(node, ast.Call | ast.BinOp | ast.Subscript | ast.Attribute):
            return self.generic_visit(node)
        if (text := ast.unparse(node)) in self.evaluator.summaries and not self.is_repeated:
            return _item(" summaries", text)
        may_sum_up = not self.is_repeated and any(each in self.columns for each in ast.walk(node))
        self.generic_visit(node)
        # A call that is repeated on other values has no one state to keep.
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _STATEFUL and not self.is_repeated:
            self.evaluator.state.setdefault(text, {})
            node.keywords.append(ast.keyword("_state", _item(" state", text)))
        elif may_sum_up and not _LENGTH.fullmatch(text):
            return ast.Call(ast.Name(" noted", ast.Load()), [ast.Constant(text), node], [])
        return node


def _item(name: str, key: str) -> ast.expr:
    return ast.Subscript(ast.Name(name, ast.Load()), ast.Constant(key), ast.Load())


def _is_summary(value: Any, rows: int) -> bool:
    if isinstance(value, np.ndarray | pd.Series):
        return rows not in value.shape
    return bool(np.isscalar(value))


def _as_table(value: Any) -> pd.DataFrame:
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        return pd.DataFrame({key: np.asarray(each) for key, each in value.items()})
    return pd.DataFrame(np.atleast_1d(np.asarray(value)))


def _are_same(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape != other.shape:
        return False
    if one.dtype.kind == other.dtype.kind == "f":
        return np.allclose(one, other, rtol=1e-9, atol=0)
    return bool((one == other).all())
