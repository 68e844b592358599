"""Parse a formula, and find the columns that it reads."""

import ast
import builtins
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import formulaic
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from ..errors import DataError
from .formula_size import require_few_characters, require_few_terms
from .formula_text import ALIAS, Expression, quote, with_aliases, without_aliases

_SPELLINGS = {
    ("strata", "strat"): "Pass the column to fit, as strata={first!r}.",
    ("cluster", "frailty"): "For errors that allow for groups, pass the column to fit, as cluster={first!r}.",
    ("factor", "as.factor", "ordered", "categorical", "c"): "Write C({first}).",
    ("relevel",): "Write C({first}, contr.treatment('level')), with the reference level.",
    ("ns", "nsk", "rcs", "pspline", "s"): "Write cr({first}, df=3) for a natural cubic spline.",
    ("ifelse",): "Write np.where(...).",
    ("pmin", "pmax"): "Write np.minimum(...) or np.maximum(...).",
    ("mean", "sd"): "Write center({first}) or scale({first}).",
    ("sqrt", "log1p", "floor", "sin", "cos", "median"): "Write np.{name}({first}).",
    ("tt",): "For an effect that changes with time, use start-stop rows.",
}
_OTHERWISE = (
    "It has C, I, offset, center, scale, poly, bs, cr and NumPy's, as np.log. Or compute a column first."
)
_CONSTANT = Term([Factor("1", eval_method="literal")])
_SELF_PRODUCT = re.compile(rf"(?:`({ALIAS})`|\( *`({ALIAS})` *\)) *(?:(?:\*\*|\^) *([0-9]+)|[*:] *`\1`)")


@dataclass(frozen=True)
class ParsedFormula:
    text: str
    # Over the factors' aliases.
    terms: tuple[Term, ...]
    factors: dict[str, Expression]
    # Where it does not mean what it seems to.
    doubts: tuple[str, ...]
    # Those with a coefficient of 1. They are not among the terms.
    offsets: tuple[Term, ...] = ()

    @property
    def has_intercept(self) -> bool:
        return _CONSTANT in self.terms

    def with_terms(self, terms: Iterable[Term]) -> "ParsedFormula":
        ordered = sorted(dict.fromkeys([*self.terms, *terms]), key=lambda term: term.degree)
        return replace(self, terms=tuple(ordered))

    def apart(self) -> tuple["ParsedFormula", "ParsedFormula"]:
        """A formula of its terms alone, and one whose terms are its offsets."""

        def of(terms: tuple[Term, ...]) -> "ParsedFormula":
            used = {factor.expr for term in terms for factor in term.factors}
            factors = {alias: each for alias, each in self.factors.items() if alias in used}
            return replace(self, terms=terms, factors=factors, offsets=())

        return of(self.terms), of(self.offsets)

    def shown(self, text: str) -> str:
        return without_aliases(text, lambda alias: self.factors[alias].text)

    def columns_in(self, term: Term) -> list[str] | None:
        """None unless the term is a product of columns as they stand, or the constant."""
        factors = [self.factors.get(each.expr) for each in term.factors if term != _CONSTANT]
        names = [each.text for each in factors if each and each.tree is None]
        return names if len(names) == len(factors) else None


def parse(formula: str, *, force_intercept: bool = False) -> ParsedFormula:
    if not isinstance(formula, str):
        raise TypeError(f"A formula must be a string such as 'age + sex', not {type(formula).__name__}.")
    return _parse(formula).with_terms([_CONSTANT]) if force_intercept else _parse(formula)


@lru_cache(maxsize=256)
def _parse(formula: str) -> ParsedFormula:
    require_few_characters(formula)
    factors: dict[str, Expression] = {}
    try:
        aliased, factors = with_aliases(formula)
        require_few_terms(aliased, formula)
        parsed = formulaic.Formula(aliased)
    except (FormulaicError, SyntaxError, RecursionError, IndexError) as problem:
        cause = without_aliases(str(problem).splitlines()[0], lambda alias: factors[alias].text)
        raise ValueError(
            f"Cannot read the formula {formula!r}: {cause}{_syntax_advice(formula)}"
        ) from problem
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(
            f"The formula {formula!r} must list covariates only, with no '~' or '|'. "
            "The outcome is an argument of fit."
        )
    used = {factor.expr for term in parsed for factor in term.factors}
    doubts = tuple(f"In the formula {formula!r}, {each}" for each in _doubts(aliased, factors, used))
    factors = {alias: each for alias, each in factors.items() if alias in used}
    offsets = tuple(term for term in parsed if _is_offset(term, factors, formula))
    return ParsedFormula(
        formula, tuple(term for term in parsed if term not in offsets), factors, doubts, offsets
    )


def _is_offset(term: Term, factors: dict[str, Expression], formula: str) -> bool:
    trees = [tree for each in term.factors if each.expr in factors and (tree := factors[each.expr].tree)]
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    calls = [call for call in calls if ast.unparse(call.func) == "offset"]
    if calls and (term.degree > 1 or calls != trees or len(calls[0].args) != 1 or calls[0].keywords):
        raise ValueError(
            f"In the formula {formula!r}, offset(...) must be a term of its own, with one argument. Do any "
            "arithmetic inside it, as in offset(2 * np.log(x))."
        )
    return bool(calls)


def _syntax_advice(formula: str) -> str:
    if "as.factor(" in formula:
        return " Write C(...) for as.factor(...)."
    return " Put a name with spaces between backticks." if re.search(r"\w +[\w(]", formula) else ""


def _doubts(aliased: str, factors: dict[str, Expression], used: set[str]) -> Iterator[str]:
    def written(alias: str) -> str:
        text = factors[alias].text
        return text if factors[alias].tree or text.isidentifier() else quote(text)

    for plain, bracketed, power in _SELF_PRODUCT.findall(aliased):
        name = written(plain or bracketed)
        yield f"{name} crossed with itself is {name}, and no power. Write I({name}**{power or 2})."
    for alias, count in Counter(re.findall(ALIAS, aliased)).items():
        if count == 1 and alias not in used:
            yield f"a minus removes a term, so {written(alias)} does nothing. To subtract, write I(a - b)."


def columns_read(formula: ParsedFormula, available: Collection[object]) -> dict[str, bool]:
    """The columns that the formula needs, each with whether it marks that column as a factor by ``C``."""
    columns: dict[str, bool] = {}
    for factor in formula.factors.values():
        is_marked = factor.tree is not None and factor.text.startswith("C(")
        for name in names_in(factor, available).values():
            columns[name] = columns.get(name, False) or is_marked
    return columns


def names_in(factor: Expression, available: Collection[object]) -> dict[ast.AST | None, str]:
    """The column behind each node that reads one. A column may have the name of a function."""
    if factor.tree is None:
        return {None: factor.text}
    nodes = list(ast.walk(factor.tree))
    # A lambda's and a comprehension's own variables.
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    functions: set[ast.AST] = set()
    columns: dict[ast.AST | None, str] = {}
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id=name) as function):
                functions.add(function)
            case ast.Attribute(value=ast.Name(id="np" | "contr") as module):
                functions.add(module)
            case ast.Name(id=name) if name in factor.quoted:
                is_respelled = (
                    name.isidentifier() and name in available and factor.quoted[name] not in available
                )
                columns[node] = name if is_respelled else factor.quoted[name]
            case ast.Name(id=name) if node not in functions and name not in local:
                if name in available or name == "offset" or not _is_function(name):
                    columns[node] = name
    return columns


def require_known_functions(formula: ParsedFormula) -> None:
    trees = (factor.tree for factor in formula.factors.values() if factor.tree)
    for call in (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)):
        if isinstance(call.func, ast.Name) and not _is_function(name := call.func.id):
            advice = next((each for names, each in _SPELLINGS.items() if name in names), _OTHERWISE)
            first = ast.unparse(call.args[0]) if call.args else "x"
            raise DataError(
                f"The formula {formula.text!r} calls {name}(), which a formula does not have here. "
                + advice.format(name=name, first=first.strip("`") if "!r" in advice else first)
            )


def _is_function(name: str) -> bool:
    return name in TRANSFORMS or name == "offset" or hasattr(builtins, name)
