"""Refuse a formula that would expand beyond the limits, before it does."""

import ast
import math
from collections.abc import Callable, Iterable
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Term

from .. import limits
from ..errors import DataError
from .formula_code import BASES
from .formula_text import Expression


def require_few_characters(formula: str) -> None:
    if len(formula) > limits.FORMULA_CHARACTERS:
        raise ValueError(
            f"A formula has {len(formula):,} characters; the limit is {limits.FORMULA_CHARACTERS:,}."
        )


def require_few_terms(aliased: str, formula: str) -> None:
    if not any(operator in aliased for operator in "*^:/%"):
        return
    # Without recursion, since a long sum is a deep tree.
    nodes: list[Any] = [DefaultFormulaParser().get_ast(aliased)]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    terms: dict[int, int] = {}
    for node in reversed(nodes):
        terms[id(node)] = (
            _expanded(node, [terms[id(each)] for each in node.args]) if hasattr(node, "args") else 1
        )
        if terms[id(node)] > limits.FORMULA_TERMS:
            shown = formula if len(formula) < 60 else f"{formula[:57]}..."
            raise ValueError(f"The formula {shown!r} expands to more than {limits.FORMULA_TERMS:,} terms.")


def require_few_columns(
    terms: Iterable[Term], factors: dict[str, Expression], levels_of: Callable[[str], int]
) -> int:
    """It gives about their number. ``levels_of`` counts a factor's distinct values, and else is 1."""
    widths = {alias: _width(factor, levels_of) for alias, factor in factors.items()}
    columns = sum(math.prod(widths.get(each.expr, 1) for each in term.factors) for term in terms) - 1
    require_few_coefficients(columns)
    return columns


def require_few_coefficients(count: int) -> None:
    if count > limits.COEFFICIENTS:
        raise DataError(
            f"A formula has about {count:,} coefficients; the limit is {limits.COEFFICIENTS:,}. Group a "
            "factor's levels, drop interactions, or use strata=."
        )


def _expanded(node: Any, terms: list[int]) -> int:
    match node.operator.symbol:
        case ":":
            return math.prod(terms)
        case "*":
            return math.prod(terms) + sum(terms)
        case "**" | "^" if (power := getattr(node.args[1], "token", "")).isdigit():
            return max(terms[0] ** min(int(power), 64), int(power))
    return sum(terms)


def _width(factor: Expression, levels_of: Callable[[str], int]) -> int:
    """At least so many columns."""
    if factor.tree is None:
        return max(levels_of(factor.text) - 1, 1)
    widths = [1]
    for call in (node for node in ast.walk(factor.tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func)
        if name == "C":
            widths += [
                levels_of(factor.quoted.get(each.id, each.id)) - 1
                for each in call.args[:1]
                if isinstance(each, ast.Name)
            ]
        if name in BASES:
            sizes = [
                *call.args[1:2],
                *call.args[3:4],
                *(each.value for each in call.keywords if each.arg in ("df", "degree")),
            ]
            widths += [
                each.value for each in sizes if isinstance(each, ast.Constant) and isinstance(each.value, int)
            ]
    return max(widths)
