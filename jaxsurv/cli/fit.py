"""``jaxsurv fit``."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxsurv as js

from . import common
from .building import MODELS, build_model, build_outcome, model_named
from .checks import TESTS, tests_named
from .messages import as_options, say, show_warning
from .printing import Printer

_column = partial(common.option, "Outcome", metavar="COLUMN")
_model, _sample, _output = (
    partial(common.option, panel) for panel in ("Model", "Sample and solver", "Output")
)
_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")


def fit(
    context: typer.Context,
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help=f"{', '.join(MODELS)}; or as zero-inflated-cox.")
    ],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet, Stata, SAS or SPSS.")
    ],
    value: Annotated[
        list[str] | None, _column("Measurements, such as 1.2, <0.5, ND or >99. Twice for a pair.")
    ] = None,
    censored: Annotated[
        list[str] | None, _column("Flags values below their limit, or censored times.")
    ] = None,
    detected: Annotated[list[str] | None, _column("In its place, flags values that were detected.")] = None,
    limit: Annotated[list[str] | None, _column("The detection limits, or one number.")] = None,
    quantification_limit: Annotated[list[str] | None, _column("The limits of <LOQ, or one number.")] = None,
    substituted: Annotated[
        bool,
        common.option("Outcome", "Flagged cells hold a stand-in, and --limit the limit.", "--substituted"),
    ] = False,
    unit: Annotated[list[str] | None, _column("Units. Values are converted to the commonest.")] = None,
    code: Annotated[
        list[str] | None,
        common.option(
            "Outcome",
            "What a qualifier or a status means, as in K=below or Dead=event. Repeat for more.",
            metavar="CODE=MEANING",
        ),
    ] = None,
    time: Annotated[str | None, _column("Times.")] = None,
    since: Annotated[str | None, _column("The dates from which time counts, if the times are dates.")] = None,
    date_format: Annotated[
        str | None, common.option("Outcome", "How they are written, such as %d/%m/%Y.")
    ] = None,
    event: Annotated[str | None, _column("Flags events that were seen.")] = None,
    competing_event: Annotated[str | None, _column("Flags competing events.")] = None,
    entry: Annotated[str | None, _column("Times of delayed entry, or starts of intervals.")] = None,
    id: Annotated[str | None, _column("The subject of each start-stop row.")] = None,
    left: Annotated[str | None, _column("Flags events at or before the time.")] = None,
    right: Annotated[str | None, _column("Flags events after the time.")] = None,
    lower: Annotated[str | None, _column("Lower bounds of intervals, or of truncation windows.")] = None,
    upper: Annotated[str | None, _column("Upper bounds. Of an interval, empty if there is none.")] = None,
    formula: Annotated[list[str] | None, _model("Covariates, such as 'age + site'. By default none.")] = None,
    zero: Annotated[list[str] | None, _model("Those of the chance of a true zero.")] = None,
    incidence: Annotated[str | None, _model("Those of being susceptible, or 'none' for no cure.")] = None,
    competing: Annotated[str | None, _model("Those of the competing event.")] = None,
    ties: Annotated[list[str] | None, _model("auto, breslow, grouped, or for Cox efron.")] = None,
    method: Annotated[str | None, _model("As the model has it in Python.")] = None,
    margin_method: Annotated[list[str] | None, _model("For a pair's margins: ml or mal.")] = None,
    baseline: Annotated[
        list[str] | None, _model("nonparametric, weibull, spline, or as in 'spline(6)'.")
    ] = None,
    transform: Annotated[str | None, _model("ph, po, Logarithmic, BoxCox, or as in 'BoxCox(0.5)'.")] = None,
    competing_transform: Annotated[str | None, _model("The same, for the competing event.")] = None,
    copula: Annotated[str | None, _model("Clayton, Frank, Gumbel or Independence.")] = None,
    tau: Annotated[float | None, _model("Hold the copula at this Kendall's tau.")] = None,
    theta: Annotated[str | None, _model("Hold the copula at this number. For a pair, or a formula.")] = None,
    psi: Annotated[str | None, _model("A pair's cross ratio: a formula, or a number such as 1.0.")] = None,
    scale: Annotated[str | None, _model("log or identity.")] = None,
    side: Annotated[str | None, _model("right or left.")] = None,
    threshold: Annotated[float | None, _model("The time at which ModifiedCox stops.")] = None,
    truncation: Annotated[str | None, _model("nonparametric, exponential, weibull or uniform.")] = None,
    by: Annotated[
        list[str] | None, _sample("A fit for each of its values. Repeat for more.", metavar="COLUMN")
    ] = None,
    where: Annotated[
        list[str] | None,
        _sample("Which rows to keep, as in 'year >= 2020 and site in (A, B)'.", metavar="CONDITION"),
    ] = None,
    weights: Annotated[str | None, _sample("Frequencies.", metavar="COLUMN")] = None,
    sampling_weights: Annotated[
        str | None, _sample("Inverse chances of being drawn.", metavar="COLUMN")
    ] = None,
    cluster: Annotated[str | None, _sample("Groups of dependent rows.", metavar="COLUMN")] = None,
    strata: Annotated[
        list[str] | None, _sample("A baseline for each level. Repeat for more.", metavar="COLUMN")
    ] = None,
    robust: Annotated[bool, _sample("Sandwich standard errors.", "--robust")] = False,
    missing: Annotated[str, _sample("drop or raise.", show_default=True)] = "drop",
    solver: Annotated[str, _sample("newton, em or lbfgs.", show_default=True)] = "newton",
    ridge: Annotated[float | None, _sample("The strength of a ridge penalty.", min=0)] = None,
    decimal: common.Decimal = None,
    separator: common.Separator = None,
    encoding: common.Encoding = None,
    sheet: common.Sheet = None,
    header_row: common.HeaderRow = None,
    footer_rows: common.FooterRows = None,
    text: common.Text = None,
    labels: common.Labels = True,
    level: Annotated[float, _output("Of the intervals.", show_default=True)] = 0.95,
    bootstrap: Annotated[int | None, _output("So many bootstrap replicates.", min=2)] = None,
    test: Annotated[
        list[str] | None,
        _output(f"A test of the model: {', '.join(TESTS)}. Repeat for more.", metavar="NAME"),
    ] = None,
    seed: Annotated[int, _output("The bootstrap's and the tests'.", min=0, show_default=True)] = 0,
    json: common.Json = False,
    save: Annotated[Path | None, _output("Save the fit, for jaxsurv predict.")] = None,
    without_data: Annotated[bool, _output("Leave the rows out of the saved fit.", "--without-data")] = False,
    plot: Annotated[Path | None, _output("Draw a figure: .png, .pdf or .svg.")] = None,
    report: Annotated[Path | None, _output("Write a page for people to read: .html.")] = None,
    cache: common.Cache = True,
) -> None:
    """Fit a model to a table, and print its summary."""
    given, name = dict(locals()), model_named(model)
    if by and (save or plot):
        raise ValueError(
            "--save and --plot are for one fit. With --by use --report, or choose a group by --where."
        )
    _require_outputs(file, save, plot, report)
    if without_data and not save:
        raise ValueError("--without-data says how to save the fit, so it needs --save.")
    if not 0 < level < 1:
        raise ValueError(f"--level must lie between 0 and 1, such as 0.95; found {level:g}.")
    if solver not in ("newton", "em", "lbfgs"):
        raise ValueError(f"There is no solver {solver!r}. Choose from newton, em, lbfgs.")
    outcome, chosen = build_outcome(name, given), build_model(name, given)
    printer = Printer(name, level, tests_named(test or [], chosen), bootstrap, seed, json)
    options = {each: given[each] for each in ("weights", "sampling_weights", "cluster", "robust", "missing")}
    options |= {
        "strata": strata or None,
        "solver": _solver(solver),
        "penalty": None if ridge is None else js.Ridge(ridge),
    }
    common.use_cache(cache)

    from ..groups import fits
    from ..groups.group import GroupResult

    with _telling() as told:
        table = common.read_file(given)
        for condition in where or ():
            table = fits.rows_where(table, condition)
        of_table = list(told)
        if by:
            groups = js.fit_groups(chosen, table, outcome, by, **options)
            results, of_table = list(groups._results.values()), of_table + groups._remarks
            found = printer.of_groups(results, by)
        else:
            result = chosen.fit(table, outcome, **options)
            results = [GroupResult((), "All rows", table, outcome, result, "", tuple(told[len(of_table) :]))]
            # Before anything else that could fail or be interrupted.
            if save:
                result.save(save, data=not without_data)
                say(f"Saved the fit to {save}.")
            found = printer.summary(result)
            if plot:
                _draw(result, table, plot)
        if report:
            from ..groups.page import write_page

            write_page(report, results, by or [], context.meta[common.COMMAND], of_table, level, as_options)
            say(f"Saved the report to {report}.")
        found |= {} if by else printer.further(result)
    if json:
        common.print_json(found | {"warnings": told})
    if all(each.fit is None for each in results):
        raise ValueError("No group could be fitted.")


@contextmanager
def _telling() -> Iterator[list[str]]:
    """Each warning is shown at once, so that none is lost to a later error."""

    def tell(message: Any, *_: Any, **__: Any) -> None:
        told.append(str(message))
        show_warning(message)

    told: list[str] = []
    with warnings.catch_warnings():
        warnings.showwarning = tell
        yield told


def _solver(name: str) -> Any:
    if name != "lbfgs":
        return name
    import optax

    return optax.lbfgs()


def _require_outputs(file: Path, save: Path | None, plot: Path | None, report: Path | None) -> None:
    """Before the fit, which may take long."""
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report must end in .html; found {str(report)!r}.")
    if plot and plot.suffix.lower() not in _FIGURES:
        raise ValueError(f"--plot must end in one of {', '.join(_FIGURES)}; found {str(plot)!r}.")
    taken = [file.expanduser().resolve()]
    for flag, given in {"--save": save, "--plot": plot, "--report": report}.items():
        if given is None:
            continue
        path = given.expanduser().resolve()
        if any(
            path == other or (path.exists() and other.exists() and path.samefile(other)) for other in taken
        ):
            raise ValueError(f"{flag} would overwrite {str(given)!r}, which this command also uses.")
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(
                f"{flag} needs a file in a folder that exists and can be written; found {str(given)!r}."
            )
        if (
            flag == "--save"
            and path.suffix.lower()
            in (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dta", ".sav", ".sas7bdat", ".xpt", ".rdb")
            and path.exists()
        ):
            raise ValueError(f"--save writes a fit, and would overwrite the table {str(given)!r}.")
        taken.append(path)


def _draw(result: Any, table: Any, path: Path) -> None:
    import matplotlib

    from ..files.archive import replacing

    matplotlib.use("agg")
    from matplotlib import pyplot

    figure = js.plot.overview(result, table)
    try:
        with replacing(path.expanduser()) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    finally:
        pyplot.close(figure)
    say(f"Saved the figure to {path}.")
