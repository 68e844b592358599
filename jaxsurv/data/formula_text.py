"""Cut a formula's text into its factors, each with an alias, so that formulaic sees no name of the user's."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_PIECE = re.compile(rf"{_STRING}|`[^`]*`|[\w.]+|.", re.DOTALL)
# Between two characters of Unicode's private use, which no level or name holds.
ALIAS = "\ue000[0-9]+\ue001"
_IN_EXPRESSIONS = ("True", "False", "None", "and", "or", "not", "in", "is", "if", "else", "for")


@dataclass(frozen=True)
class Expression:
    """One factor of a formula: a column's name, or Python code."""

    # As the terms show it.
    text: str
    # None for a name.
    tree: ast.expr | None
    # The column behind each of the tree's names that is spelled otherwise, such as "`a b`".
    quoted: dict[str, str]


def quote(name: str) -> str:
    """A column's name as a formula takes it."""
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def with_aliases(formula: str) -> tuple[str, dict[str, Expression]]:
    """The formula with an alias in place of each factor, and the factors by their aliases."""
    pieces, written, at = _PIECE.findall(formula), [], 0
    aliases: dict[tuple[object, ...], str] = {}
    factors = {}
    while at < len(pieces):
        end, factor = _factor_at(pieces, at)
        if factor is None:
            written += pieces[at:end]
        else:
            key = factor.text, factor.tree is None, *factor.quoted.values()
            alias = aliases.setdefault(key, f"\ue000{len(aliases)}\ue001")
            factors[alias] = factor
            written.append(f"`{alias}`")
        at = end
    return "".join(written), factors


def without_aliases(text: str, name_of: Callable[[str], str]) -> str:
    return re.sub(ALIAS, lambda found: name_of(found[0]), text)


def _factor_at(pieces: list[str], at: int) -> tuple[int, Expression | None]:
    """Where it ends. An operator or a number is no factor."""
    piece, end = pieces[at], at + 1
    if pieces[at : at + 3] == ["%", "in", "%"]:
        return at + 3, None
    if piece == "{":
        end = _after_brackets(pieces, at)
        return end, _code(pieces[at + 1 : end - 1])
    if not (_is_quoted(piece) or re.fullmatch(r"(?![0-9.]+$)[\w.]+", piece)):
        return end, None
    while end < len(pieces) and pieces[end][0] in "([.":
        end = end + 1 if pieces[end][0] == "." else _after_brackets(pieces, end)
    return end, _code(pieces[at:end]) if end > at + 1 else Expression(piece.strip("`"), None, {})


def _after_brackets(pieces: list[str], first: int) -> int:
    depth = 0
    for at in range(first, len(pieces)):
        depth += (pieces[at] in ("(", "[", "{")) - (pieces[at] in (")", "]", "}"))
        if not depth:
            return at + 1
    raise SyntaxError(f"{pieces[first]!r} is never closed.")


def _is_quoted(piece: str) -> bool:
    return len(piece) > 1 and piece[0] == "`"


def _code(pieces: list[str]) -> Expression:
    prefix, names = "_column", {}
    while prefix in unicodedata.normalize("NFKC", "".join(pieces)):
        prefix += "_"
    written = list(pieces)
    for at, piece in enumerate(pieces):
        if _is_quoted(piece) or _python_would_misread(pieces, at):
            written[at] = f" {prefix}{at} "
            names[written[at].strip()] = piece.strip("`")
    spelling = _Spelling(names)
    tree = spelling.visit(ast.parse("".join(written).strip(), mode="eval").body)
    # Python itself respells a micro sign as a Greek letter.
    respelled = {unicodedata.normalize("NFKC", each): each for each in written if each.isidentifier()}
    return Expression(
        ast.unparse(tree), tree, {k: each for k, each in respelled.items() if k != each} | spelling.quoted
    )


def _python_would_misread(pieces: list[str], at: int) -> bool:
    """Whether the piece is a column such as ``tumor.size``, ``class`` or ``m²``."""
    word = pieces[at]
    if not re.fullmatch(r"[^\W\d]\w*(?:\.\w+)*", word):
        return False
    following = next((each for each in pieces[at + 1 : at + 20] if not each.isspace()), ")")
    if keyword.iskeyword(word):
        return word not in _IN_EXPRESSIONS and (word != "lambda" or following in "),+-*/<>=")
    if following in ("(", "["):
        return False
    if "." in word:
        return not (word.startswith(("np.", "contr.")) or word.endswith((".values", ".cat.codes")))
    return not word.isidentifier() or unicodedata.normalize("NFKC", word).casefold() != word.casefold()


class _Spelling(ast.NodeTransformer):
    """A tree's names need not be identifiers. Spelled as the terms show them, no two can be confused."""

    def __init__(self, names: dict[str, str]) -> None:
        self.names = names
        self.quoted: dict[str, str] = {}

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (name := self.names.get(node.id)) is None:
            return node
        # Programs and saved fits know a name with a micro sign or a superscript by this spelling.
        return self._named(quote(name) if unicodedata.is_normalized("NFKC", name) else f"Q({name!r})", name)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
                return self._named(f"Q({name!r})", name)
        return self.generic_visit(node)

    def _named(self, spelling: str, name: str) -> ast.Name:
        self.quoted[spelling] = name
        return ast.Name(spelling, ast.Load())
