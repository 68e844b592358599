"""Turn a formula and a data frame into a design matrix, and new data into the same columns."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term
from jaxtyping import Float

from ..errors import DataError, ignoring_warnings
from .cells import holds_labels, listed, read_numbers, refuse
from .factors import is_factor
from .formula_size import require_few_coefficients, require_few_columns
from .formula_text import quote, without_aliases
from .formula_values import Evaluator
from .formulas import ParsedFormula, columns_read, names_in
from .sparse_columns import repays_sparsity
from .term_names import plain_names, whole_term

INTERCEPT = "Intercept"
_NOT_FINITE = "values that are infinite or undefined"
# What an encoding remembers.
_MOST_TABLES, _MOST_CELLS = 64, 2**25

Design = Float[np.ndarray, "terms rows"]


class _OwnRows(NamedTuple):
    """All that is known of an encoding in which a row depends on the others: the rows of the fit."""

    dependent: tuple[str, ...]
    covariates: pd.DataFrame
    design: Design

    def find(self, covariates: pd.DataFrame) -> Design:
        labels = self.covariates.index
        places = labels.get_indexer(covariates.index) if labels.is_unique else np.arange(len(labels))
        if (places < 0).any() or not np.array_equal(self.covariates.iloc[places], covariates):
            raise DataError(
                f"The value of {listed(self.dependent)} in a row depends on the other rows, so this fit "
                "predicts only for its own rows, under their own labels. Compute that column before "
                "fitting, or use center, scale, poly or bs, which keep what they learnt."
            )
        return self.design[:, places]


@dataclass(frozen=True)
class Encoding:
    """What a formula learnt from the data: its terms, its factors' levels, its splines' knots."""

    evaluator: Evaluator
    # None if the terms are columns of numbers as they stand, which are read far faster without it.
    spec: ModelSpec | None
    terms: tuple[str, ...]
    # What formulaic calls each term, in aliases.
    labels: tuple[str, ...]
    # Each column read, and whether its cells are kept as they are rather than read as floats.
    columns: dict[str, bool]
    categories: dict[str, pd.CategoricalDtype]
    # Terms of the formula that the strata's baselines stand for.
    absorbed: tuple[str, ...] = ()
    own_rows: _OwnRows | None = None
    # Tables that were encoded, with their designs, if the same ones are likely to come again.
    memory: list[tuple[pd.Index, list[Any], Design]] | None = None

    @property
    def wholes(self) -> list[str]:
        """For each term, the formula's term that it is a column of."""
        return [whole_term(self.evaluator.formula, label) for label in self.labels]

    @property
    def plain_terms(self) -> list[str]:
        return plain_names(self.evaluator.formula, self.labels, _levels(self.spec) if self.spec else {})

    @property
    def saved(self) -> dict[str, Any]:
        """What `learn_encoding` needs, with the same rows, to give this again."""
        return {"factors": self.columns, "transforms": self.evaluator.state}

    @property
    def whole_state(self) -> dict[str, Any]:
        """What `restored_encoding` needs to give this again, with no rows."""
        evaluator, spec = self.evaluator, self.spec
        tables = [text for text, each in evaluator.summaries.items() if isinstance(each, pd.Series)]
        if faults := [*(self.own_rows.dependent if self.own_rows else ()), *tables]:
            raise DataError(
                f"The formula's {listed(faults)} is computed from the fit's rows, so the fit cannot be saved "
                "without them. Compute that column before fitting."
            )
        terms: Any = spec.formula if spec else ()
        return self.saved | {
            "summaries": evaluator.summaries,
            "labels": self.labels,
            "levels": spec and {alias: list(each) for alias, each in _levels(spec).items()},
            "margins": [
                [each.expr for each in term.factors] for term in terms if term not in evaluator.formula.terms
            ],
            "categories": {name: pd.Series([], dtype=each) for name, each in self.categories.items()},
        }

    def encode(self, frame: pd.DataFrame) -> Design:
        if self.memory is None or self.spec is None:
            return self._encode(frame)
        cells = [frame[name].array for name in self.columns]
        for index, known, design in self.memory:
            if index.equals(frame.index) and all(
                _are_equal(*pair) for pair in zip(known, cells, strict=True)
            ):
                return design
        design = self._encode(frame)
        if (
            len(self.memory) < _MOST_TABLES
            and design.size + sum(each[2].size for each in self.memory) <= _MOST_CELLS
        ):
            self.memory.append((frame.index, [each.copy() for each in cells], design))
        return design

    def _encode(self, frame: pd.DataFrame) -> Design:
        if self.spec is None:
            return self._plain(frame)
        covariates = _covariates(frame, self.columns, self.categories)
        if self.own_rows is not None:
            return self.own_rows.find(covariates)
        return self.stack(_materialise(self.spec, self.evaluator, covariates)[0], frame.index)

    def stack(self, matrix: pd.DataFrame, index: pd.Index) -> Design:
        design = np.empty((len(self.terms), len(matrix)))
        for values, term, label in zip(design, self.terms, self.labels, strict=True):
            values[:] = matrix[label].to_numpy(float)
            if not np.isfinite(values).all():
                refuse(pd.Series(values, index, name=term), ~np.isfinite(values), _NOT_FINITE)
        return design

    def _plain(self, frame: pd.DataFrame) -> Design:
        design = np.empty((len(self.terms), len(frame)))
        for values, label in zip(design, self.labels, strict=True):
            if label == INTERCEPT:
                values[:] = 1.0
            else:
                values[:] = read_numbers(cells := frame[self.evaluator.formula.factors[label].text])
                refuse(cells, np.isnan(values), _NOT_FINITE)
        return design


def learn_encoding(
    formula: ParsedFormula,
    frame: pd.DataFrame,
    *,
    keep_intercept: bool,
    is_spanned: Callable[[pd.Series], bool] | None = None,
    saved: dict[str, Any] | None = None,
    may_be_sparse: bool = False,
) -> tuple[Encoding, Any]:
    """Encode complete rows for the first time. ``is_spanned`` tells a column that the strata determine."""
    marked = columns_read(formula, frame.columns)
    if saved is None:
        columns, state = {name: is_factor(frame[name], each) for name, each in marked.items()}, {}
    else:
        columns, state = saved["factors"], saved["transforms"]
    if columns.keys() != marked.keys():
        # A name that is given no column would be looked up among Python's own.
        raise DataError("The saved encoding is of other columns than the formula reads.")
    width = require_few_columns(
        formula.terms, formula.factors, lambda name: frame[name].nunique() if columns.get(name) else 1
    )
    margins = _spanned_margins(formula, frame, is_spanned) if is_spanned else []
    evaluator = Evaluator(formula, state)
    products = [formula.columns_in(term) for term in formula.terms]
    if not any(columns.values()) and all(names is not None and len(names) < 2 for names in products):
        labels = [term.factors[0].expr if term.degree else INTERCEPT for term in formula.terms]
        encoding = Encoding(evaluator, None, *_named(formula, labels, keep_intercept), columns, {})
        return encoding, encoding.encode(frame)

    covariates = _covariates(frame, columns, {})
    # With its margins in the formula, an interaction is coded by contrasts. They are then left out.
    terms = SimpleFormula(formula.with_terms(margins).terms)
    is_sparse = may_be_sparse and any(columns.values()) and repays_sparsity(len(frame), width)
    spec = ModelSpec(formula=terms, na_action="ignore", output="sparse" if is_sparse else "pandas")
    matrix, values = _materialise(spec, evaluator, covariates, learn=True)
    for alias, levels in _levels(spec := matrix.model_spec).items():
        if len(levels) < 2:
            raise DataError(f"Column {formula.shown(alias)!r} is constant: its only level is {levels[0]!r}.")
    labels = [label for each in spec.structure or () if each.term not in margins for label in each.columns]
    encoding = Encoding(
        evaluator,
        spec.update(output="pandas"),
        *_named(formula, labels, keep_intercept),
        columns,
        {
            str(name): each
            for name, each in covariates.dtypes.items()
            if isinstance(each, pd.CategoricalDtype)
        },
        tuple(formula.shown(str(term)) for term in formula.terms if term in margins),
    )
    if is_sparse:
        places = {label: place for place, label in enumerate(spec.column_names)}
        design: Any = scipy.sparse.csr_array(matrix.__wrapped__.T)[
            [places[label] for label in encoding.labels]
        ]
        # The dense way says which rows are at fault.
        design = design if np.isfinite(design.data).all() else encoding.encode(frame)
    else:
        design = encoding.stack(matrix, frame.index)
    with ignoring_warnings(), np.errstate(all="ignore"):
        dependent = evaluator.dependent(covariates, values)
    if dependent:
        design = design if isinstance(design, np.ndarray) else design.toarray()
        encoding = replace(encoding, own_rows=_OwnRows(dependent, covariates.copy(), design.copy()))
    return encoding, design


def restored_encoding(formula: ParsedFormula, state: dict[str, Any]) -> Encoding:
    if state["factors"].keys() != columns_read(formula, state["factors"]).keys():
        raise DataError("The saved encoding is of other columns than the formula reads.")
    spec = None
    if state["levels"] is not None:
        margins = [Term([Factor(alias, eval_method="lookup") for alias in each]) for each in state["margins"]]
        levels = {
            alias: (Factor.Kind.CATEGORICAL, {"categories": each}) for alias, each in state["levels"].items()
        }
        terms = SimpleFormula(formula.with_terms(margins).terms)
        spec = ModelSpec(formula=terms, na_action="ignore", output="pandas", encoder_state=levels)
    return Encoding(
        Evaluator(formula, state["transforms"], state["summaries"]),
        spec,
        *_named(formula, list(state["labels"]), keep_intercept=True),
        state["factors"],
        {name: each.dtype for name, each in state["categories"].items()},
    )


def _are_equal(one: Any, other: Any) -> bool:
    return one.dtype == other.dtype and bool(one.equals(other))


def _spanned_margins(
    formula: ParsedFormula, frame: pd.DataFrame, is_spanned: Callable[[pd.Series], bool]
) -> list[Term]:
    """Of each interaction with a covariate that varies within strata, the terms of those that do not."""
    interactions = [term for term in formula.terms if term.degree > 1]
    spanned = {
        alias
        for alias in {each.expr for term in interactions for each in term.factors} & formula.factors.keys()
        if all(is_spanned(frame[name]) for name in names_in(formula.factors[alias], frame.columns).values())
    }
    margins = []
    for term in interactions:
        if 0 < len(own := [each for each in term.factors if each.expr in spanned]) < term.degree:
            within = (other for other in formula.terms if set(other.factors) <= set(own))
            margins += [Term(own), *within]
    return margins


def _named(
    formula: ParsedFormula, labels: list[str], keep_intercept: bool
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The terms and their labels. A column that would pass for another term is shown between backticks."""

    def distinct(alias: str) -> str:
        factor = formula.factors[alias]
        is_clear = factor.tree is not None or (factor.text.isidentifier() and factor.text != INTERCEPT)
        return factor.text if is_clear else quote(factor.text)

    labels = [label for label in labels if keep_intercept or label != INTERCEPT]
    require_few_coefficients(len(labels))
    terms = list(map(formula.shown, labels))
    counts = Counter([*terms, INTERCEPT])
    terms = [
        without_aliases(label, distinct) if counts[term] > 1 else term
        for label, term in zip(labels, terms, strict=True)
    ]
    if repeated := [term for term, count in Counter(terms).items() if count > 1]:
        raise DataError(f"The formula {formula.text!r} has two terms called {repeated[0]!r}. Drop one.")
    return tuple(terms), tuple(labels)


def _covariates(
    frame: pd.DataFrame, columns: dict[str, bool], categories: dict[str, pd.CategoricalDtype]
) -> pd.DataFrame:
    def plain(cells: pd.Series, known: pd.CategoricalDtype | None, as_levels: bool) -> object:
        if known is not None:
            # Codes and comparisons then mean what they did in the fit.
            unseen = [level for level in cells.unique() if level not in known.categories]
            return pd.Categorical(cells.astype(object), [*known.categories, *unseen], bool(known.ordered))
        if isinstance(cells.dtype, pd.CategoricalDtype) and as_levels:
            return cells.array.remove_unused_categories()
        if as_levels:
            return cells.astype(object).array if holds_labels(cells) else cells.to_numpy()
        # Floats, because powers and products of integers overflow silently.
        return read_numbers(cells)

    values = {name: plain(frame[name], categories.get(name), each) for name, each in columns.items()}
    return pd.DataFrame(values, index=frame.index, copy=False)


def _materialise(
    spec: ModelSpec, evaluator: Evaluator, covariates: pd.DataFrame, learn: bool = False
) -> tuple[Any, dict[str, Any]]:
    """The columns by their labels, and the factors' values."""
    formula = evaluator.formula
    # What formulaic and NumPy would warn of, unseen levels and NaNs, is refused with its rows.
    with ignoring_warnings(), np.errstate(all="ignore"):
        values = evaluator.values(covariates, learn=learn)
        materialiser = PandasMaterializer(pd.DataFrame(index=range(len(covariates))), context=values)
        try:
            matrix: Any = materialiser.get_model_matrix(spec)
        except (FormulaicError, TypeError, ValueError) as problem:
            cause = formula.shown(str(problem))
            raise DataError(f"Cannot evaluate the formula {formula.text!r}: {cause}") from problem
    for alias, levels in _levels(matrix.model_spec).items():
        found = np.asarray(getattr(values[alias], "__wrapped__", values[alias]), dtype=object)
        cells = pd.Series(found, index=covariates.index, name=formula.shown(alias), dtype=object)
        advice = f"The levels are {listed(map(repr, levels))}."
        refuse(cells, ~cells.isin(levels).to_numpy(), "a level that the fit never saw", advice)
    return matrix, values


def _levels(spec: ModelSpec) -> dict[str, list[object]]:
    return {
        alias: state["categories"]
        for alias, (kind, state) in spec.encoder_state.items()
        if kind is Factor.Kind.CATEGORICAL and "categories" in state
    }
