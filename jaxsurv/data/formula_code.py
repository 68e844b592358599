"""A formula is Python. From a file that is not trusted, only a small part of the language may run."""

import ast
import re
from collections.abc import Collection, Iterator

from .formula_text import Expression

_ARITHMETIC = ("log", "log2", "log10", "exp", "exp2")
_NUMPY = (
    *_ARITHMETIC,
    "log1p",
    "expm1",
    "sqrt",
    "square",
    "abs",
    "sign",
    "floor",
    "ceil",
    "sin",
    "cos",
    "tanh",
)
BASES = ("bs", "cr", "cs", "cc", "poly")
_CONTRASTS = (
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
)
SAFE_FUNCTIONS = frozenset(
    [
        *(
            "C",
            "I",
            "offset",
            "center",
            "scale",
            "standardize",
            "abs",
            "exp10",
            *_ARITHMETIC,
            *BASES,
            *_CONTRASTS,
        ),
        *(f"np.{name}" for name in (*_NUMPY, "minimum", "maximum", "clip", "where")),
    ]
)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_PLAIN_TEXT = re.compile(r"""[^"'`\\]*""")


def unsafe_parts_of(factor: Expression, columns: Collection[object]) -> Iterator[str]:
    """The pieces that are more than columns, numbers, operators and the listed functions."""
    if factor.tree is not None:
        names = {name for name, column in factor.quoted.items() if column in columns} | set(columns)
        yield from map(ast.unparse, _unsafe(factor.tree, names))


def _unsafe(node: ast.expr, columns: set[object]) -> Iterator[ast.expr]:
    inner: list[ast.expr] = []
    match node:
        case ast.Constant(value=str(text)) if _PLAIN_TEXT.fullmatch(text) and text.isprintable():
            pass
        case ast.Constant(value=None | int() | float()):
            pass
        case ast.Name(id=name) if name in columns:
            pass
        case ast.Name() | ast.Attribute() if ast.unparse(node) in (*_CONTRASTS, "np.pi", "np.e"):
            pass
        case ast.List(elts=items) | ast.Tuple(elts=items):
            inner = items
        case ast.UnaryOp(operand=operand):
            inner = [operand]
        case ast.Compare(left=left, comparators=others):
            inner = [left, *others]
        case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _OPERATORS) and _stays_small(
            node, columns
        ):
            inner = [left, right]
        case ast.Call(func=function, args=given, keywords=named) if _is_listed(
            ast.unparse(function), given, named
        ):
            inner = [*given, *(each.value for each in named)]
        case _:
            yield node
    for each in inner:
        yield from _unsafe(each, columns)


def _is_listed(name: str, given: list[ast.expr], named: list[ast.keyword]) -> bool:
    if name not in SAFE_FUNCTIONS or not all(each.arg and not each.arg.startswith("_") for each in named):
        return False
    # A basis's size must be in plain sight, for the limit on coefficients.
    settings = [*given[1:], *(each.value for each in named if each.arg != "x")] if name in BASES else []
    return not any(isinstance(node, ast.BinOp | ast.Call) for each in settings for node in ast.walk(each))


def _stays_small(node: ast.BinOp, columns: set[object]) -> bool:
    """Python's own integers, text and lists grow without bound, as in ``9 ** 9 ** 9``. Columns do not."""

    def reads_column(side: ast.expr) -> bool:
        """Whether its value is surely an array."""
        match side:
            case ast.Name(id=name):
                return name in columns
            case ast.UnaryOp(operand=inner):
                return reads_column(inner)
            case ast.BinOp(left=left, right=right):
                return reads_column(left) or reads_column(right)
            case ast.Call(args=[first, *_]):
                return reads_column(first)
        return False

    def is_small(side: ast.expr) -> bool:
        side = side.operand if isinstance(side, ast.UnaryOp) else side
        return isinstance(side, ast.Constant) and isinstance(side.value, int | float) and side.value <= 100

    def is_sequence(side: ast.expr) -> bool:
        if isinstance(side, ast.Call) and ast.unparse(side.func) == "I":
            return any(map(is_sequence, [*side.args, *(each.value for each in side.keywords)]))
        return isinstance(side, ast.List | ast.Tuple) or (
            isinstance(side, ast.Constant) and isinstance(side.value, str)
        )

    if is_sequence(node.left) or is_sequence(node.right):
        return False
    return (
        not isinstance(node.op, ast.Pow)
        or reads_column(node)
        or (is_small(node.left) and is_small(node.right))
    )
