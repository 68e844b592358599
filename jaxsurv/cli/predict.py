"""``jaxsurv predict``."""

import inspect
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxsurv as js

from . import common

_asked = partial(common.option, "Prediction")
_KINDS = (
    "survival",
    "cdf",
    "hazard",
    "quantile",
    "mean",
    "zero",
    "cure",
    "cumulative-incidence",
    "dependence",
    "loglik",
)


def predict(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A file that jaxsurv fit --save wrote.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of the new rows.")],
    kind: Annotated[
        str | None, _asked(f"{', '.join(_KINDS)}. By default it follows from the other options.")
    ] = None,
    times: Annotated[list[str] | None, _asked("Such as 0.5,1,2; for a pair's joint curve 1:2,3:4.")] = None,
    probabilities: Annotated[list[str] | None, _asked("Of the quantiles, such as 0.25,0.5.")] = None,
    level: Annotated[float | None, _asked("Add intervals of this level.")] = None,
    up_to: Annotated[float | None, _asked("Restrict the mean to this time.")] = None,
    given_time: Annotated[
        str | None, _asked("Survival given survival until this time, or this column's.", "--given")
    ] = None,
    margin: Annotated[int | None, _asked("Outcome 1 or 2 of a pair.")] = None,
    cause: Annotated[str | None, _asked("Of a cumulative incidence: event or competing.")] = None,
    susceptible: Annotated[bool, _asked("Among those who are not cured.", "--susceptible")] = False,
    path: Annotated[bool, _asked("The rows are start-stop rows of subjects.", "--path")] = False,
    trusted: Annotated[bool, _asked("Run the fit's formula, whatever code it holds.", "--trusted")] = False,
    decimal: common.Decimal = None,
    separator: common.Separator = None,
    encoding: common.Encoding = None,
    sheet: common.Sheet = None,
    header_row: common.HeaderRow = None,
    footer_rows: common.FooterRows = None,
    text: common.Text = None,
    labels: common.Labels = True,
    json: common.Json = False,
    cache: common.Cache = True,
) -> None:
    """Predict for new rows from a saved fit, and print CSV."""
    given = dict(locals())
    if kind is not None and (kind := kind.lower().replace("_", "-")) not in _KINDS:
        raise ValueError(f"There is no --kind {kind!r}. Choose from {', '.join(_KINDS)}.")
    arguments = {
        name: given[name]
        for name in ("level", "up_to", "margin", "cause", "susceptible", "path")
        if given[name] is not None and given[name] is not False
    }
    arguments |= {name: _points(name, given[name]) for name in ("times", "probabilities") if given[name]}
    if given_time is not None:
        is_number = re.fullmatch(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?", given_time.strip(), re.IGNORECASE)
        arguments["given"] = _points("given", [given_time])[0] if is_number else given_time
    common.use_cache(cache)
    saved = js.load(fit, trusted=trusted)
    method = _method(saved, kind or _usual_kind(saved, arguments), arguments)
    table = _flat(method(_new_rows(saved, given), **arguments))
    table = table.rename_axis(table.index.name or "row")
    if json:
        common.print_json(table.reset_index(allow_duplicates=True).to_dict("records"))
    else:
        from ..results.safe_csv import write_csv

        typer.echo(write_csv(table), nl=False)


def _points(name: str, texts: list[str]) -> list[Any]:
    words = [word for text in texts for word in re.split(r"[,;\s]+", text.strip()) if word]
    # A list such as "0,5 1,5" has decimal commas, which would be read as four times.
    if any("," in text and re.search(r"[0-9](;| +)\s*[0-9]|(?<![0-9.])0[0-9]", text) for text in texts):
        raise ValueError(f"Write --{name} with decimal points and commas between, such as 0.5,1.5.")
    if any(re.fullmatch(r"\s*0,[0-9]+\s*", text) for text in texts):
        raise ValueError(f"--{name} such as 0,5 could be one number or two. Write 0.5, or 0.0,5 for two.")
    try:
        points = [tuple(map(float, word.split(":"))) for word in words]
    except ValueError:
        points = []
    if len({len(each) for each in points}) != 1:
        raise ValueError(
            f"--{name} must be numbers with commas between, such as 0.5,1; found {' '.join(texts)!r}."
        )
    return [each[0] if len(each) == 1 else each for each in dict.fromkeys(points)]


def _usual_kind(saved: Any, arguments: dict[str, Any]) -> str:
    if "times" in arguments:
        return "cumulative-incidence" if "cause" in arguments else "survival"
    if "up_to" in arguments:
        return "mean"
    chances = [kind for kind in ("zero", "cure") if hasattr(saved, f"predict_{kind}")]
    return chances[0] if chances and "probabilities" not in arguments else "quantile"


def _method(saved: Any, kind: str, arguments: dict[str, Any]) -> Any:
    name, model = f"predict_{kind.replace('-', '_')}", type(saved.model).__name__
    if not hasattr(saved, name):
        raise ValueError(f"A fit of {model} has no --kind {kind}.")
    if "level" in arguments and not hasattr(saved, name := f"{name}_interval"):
        raise ValueError(f"--kind {kind} has no intervals, so it cannot take --level.")
    method = getattr(saved, name)
    _, *parameters = inspect.signature(method).parameters.values()
    for unused in arguments.keys() - {each.name for each in parameters}:
        raise ValueError(f"--kind {kind} of {model} cannot take --{unused.replace('_', '-')} here.")
    for needed in (
        each.name for each in parameters if each.default is each.empty and each.name not in arguments
    ):
        raise ValueError(f"--kind {kind} of {model} needs --{needed}.")
    return method


def _new_rows(saved: Any, given: dict[str, Any]) -> Any:
    """A column that the fit knew as text stays text, though the few cells here may all be digits."""
    from ..data.cells import holds_labels
    from ..data.frames import as_frame
    from ..errors import keeping_warnings

    labels = saved._inputs.text_columns
    new = common.read_file(given)
    named = as_frame(new, labels)
    if not (digits := [name for name in labels if name in named and not holds_labels(named[name])]):
        return new
    with keeping_warnings():
        return common.read_file(given, *digits)


def _flat(result: Any) -> Any:
    """One header row, whatever the result."""
    import pandas as pd

    if isinstance(result, pd.Series):
        return result.to_frame()
    if isinstance(result, tuple):
        tables = {name: _flat(each) for name, each in result._asdict().items()}  # type: ignore[attr-defined]
        return pd.concat([each.add_prefix(f"{name} ") for name, each in tables.items()], axis=1)
    return result.set_axis(
        [":".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in result.columns],
        axis=1,
    )
