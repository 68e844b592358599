"""The reference, from the docstrings."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import jaxsurv as js
from jaxsurv.engine.copulas import Copula
from jaxsurv.groups.fits import GroupFits
from jaxsurv.models.aft_cure.fit import AFTCureFit
from jaxsurv.models.aft_cure.smooth_fit import SmoothAFTFit
from jaxsurv.models.cure.fit import CureFit, MixtureCureFit
from jaxsurv.models.cure.processes import ModelCheck
from jaxsurv.models.dependent_cure import fit as dependent
from jaxsurv.models.model import Model
from jaxsurv.models.modified_cox import fit as modified
from jaxsurv.models.outcome_model import OutcomeModel
from jaxsurv.models.pairs.copula_check import CopulaTest
from jaxsurv.models.pairs.fit import PairFit
from jaxsurv.models.row_model.fit import RowFit
from jaxsurv.models.truncation import fit as truncation
from jaxsurv.models.truncation import npmle
from jaxsurv.models.truncation.law_check import TruncationTest
from jaxsurv.models.zero_inflated.model import ZeroInflatedFit
from jaxsurv.results.fit import BaseFit
from jaxsurv.results.outcome_fit import Fit, FitWithCure, FitWithZeros
from jaxsurv.results.replicates import Replicates
from jaxsurv.results.standardized import Standardized
from jaxsurv.results.summary import Summary
from jaxsurv.simulate.studies import Study
from jaxsurv.sklearn import SurvivalEstimator

_HEAD = """# Reference

This page has every public name, and is made from the docstrings, which `help(name)` shows too.
It assumes `import jaxsurv as js`. The other pages give the methods, with examples and limits."""

_TABLES = (
    *("left_censored", "right_censored", "competing_risks", "interval_censored", "doubly_censored"),
    *("doubly_truncated", "read_table", "load"),
)
_TOOLS = "fit_groups", "efron_petrosian", "quasi_independence_test", "cache_compilations", "split_rows"


def _classes_in(module: Any) -> list[type]:
    own = (
        each for each in vars(module).values() if inspect.isclass(each) and each.__module__ == module.__name__
    )
    return [each for each in own if issubclass(each, BaseFit)]


# For each heading, what the examples call such an object, and the classes whose own members it lists.
_RETURNED = {
    "Every model": ("model", [Model, OutcomeModel]),
    "Every fit": ("fit", [BaseFit]),
    "Fits of one outcome": ("fit", [Fit]),
    "Fits with true zeros": ("fit", [FitWithZeros, ZeroInflatedFit]),
    "Fits with a cure": ("fit", [FitWithCure, CureFit]),
    "Fits of `MixtureCure`": ("fit", [MixtureCureFit]),
    "Fits of `DependentCensoringCure`": ("fit", _classes_in(dependent)),
    "Fits of `AFTCure` by ranks": ("fit", [AFTCureFit]),
    "Fits of `AFTCure` by likelihood": ("fit", [SmoothAFTFit]),
    "Fits of `ModifiedCox`": ("fit", _classes_in(modified)),
    "Fits of `DoublyTruncatedCox`": ("fit", _classes_in(truncation)),
    "Fits of pairs": ("fit", [PairFit]),
    "Fits of `RowModel`": ("fit", [RowFit]),
    "Fits of groups": ("groups", [GroupFits]),
    "Summaries": ("summary", [Summary]),
    "Replicates": ("replicates", [Replicates]),
    "Standardised quantities": ("standardized", [Standardized]),
    "Checks of a cure model": ("check", [ModelCheck]),
    "Tests of a copula or of a truncation law": ("test", [CopulaTest, TruncationTest]),
    "The Efron-Petrosian estimate": (
        "curve",
        [inspect.signature(npmle.efron_petrosian, eval_str=True).return_annotation],
    ),
    "Every copula": ("copula", [Copula]),
    "Studies": ("study", [Study]),
}


def page() -> str:
    modules = {"Plots": js.plot, "Simulation": js.simulate, "Data sets": js.datasets}
    listed = {*_TABLES, *js._MODELS, *_TOOLS, *(each.__name__.split(".")[1] for each in modules.values())}
    named = {"Outcomes and files": _TABLES, "Models": js._MODELS, "Other functions": _TOOLS}
    named["Pieces of models, and errors"] = [name for name in js.__all__ if name not in listed]
    sections = {title: {name: getattr(js, name) for name in names} for title, names in named.items()}
    for title, module in modules.items():
        sections[title] = {
            f"{module.__name__.split('.')[1]}.{name}": getattr(module, name) for name in module.__all__
        }
    sections["scikit-learn"] = {"sklearn.SurvivalEstimator": SurvivalEstimator}
    blocks = [_HEAD]
    for title, values in sections.items():
        blocks.append(f"## {title}")
        for name, value in values.items():
            blocks += _entry(name, value)
            if inspect.isclass(value):
                blocks += _members(name, [value])
    for title, (called, classes) in _RETURNED.items():
        blocks += f"## {title}", *(_prose(each.__doc__) for each in classes if _is_written(each))
        blocks += _members(called, classes)
    return "\n\n".join(blocks) + "\n"


def _is_written(kind: type) -> bool:
    """A dataclass without a docstring is given its signature."""
    return bool(kind.__doc__) and not kind.__doc__.startswith(f"{kind.__name__}(")


def _members(called: str, classes: list[type]) -> Iterator[str]:
    own = {name: (kind, each) for kind in classes for name, each in vars(kind).items() if name[0] != "_"}
    for name, (kind, each) in own.items():
        if isinstance(each, property | cached_property) or inspect.isfunction(each):
            yield from _entry(f"{called}.{name}", getattr(kind, name))


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"### `{name}`"
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    if callable(value) and not is_error:
        yield "```py\n" + textwrap.fill(name + _signature(value), 100, subsequent_indent="    ") + "\n```"
    if isinstance(value, dict):
        yield "\n".join(f"- `{key}`: `{each}`" for key, each in value.items())
        return
    if inspect.isclass(value) and not _is_written(value):
        return
    if text := inspect.getdoc(value):
        yield _prose(text)


def _signature(function: Any) -> str:
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    made = {
        each.name: each.default_factory()
        for each in fields
        if each.default_factory is not dataclasses.MISSING
    }
    parameters = [
        each.replace(annotation=each.empty, default=made.get(each.name, each.default))
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(parameters))


def _prose(docstring: str) -> str:
    """From NumPy's layout to Markdown."""
    lead, *sections = re.split(r"\n(\w+)\n-+\n", inspect.cleandoc(docstring).replace("``", "`"))
    blocks = [
        re.sub(
            r"::\n\n((?:    .*\n?)+)",
            lambda found: f":\n\n```text\n{textwrap.dedent(found[1]).rstrip()}\n```\n",
            lead,
        ).strip()
    ]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        items = []
        for head, text in re.findall(r"^(\S.*)\n?((?:    .*\n?)*)", body, re.MULTILINE):
            name, _, kind = head.partition(" : ")
            items.append(
                f"- `{name}`" + f" ({kind})" * bool(kind) + f": {' '.join(text.split())}" * bool(text)
            )
        blocks += f"**{title}**", "\n".join(items)
    return "\n\n".join(blocks)
