"""The command line."""

import textwrap
import warnings
from typing import Annotated

import typer

from . import ZeroInflatedCox, __version__, datasets, left_censored

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_DEMO_INTRODUCTION = """\
Ammonium (mg/L) in weekly precipitation at Olympic National Park, 2009 to 2011, collected by the
National Atmospheric Deposition Program. Cells such as <0.006 are below a detection limit.

    model = js.ZeroInflatedCox("season", zero="season")
    fit = model.fit(js.datasets.ammonium(), js.left_censored("ammonium"))
"""


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxsurv {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Semiparametric regression for detection limits, true zeros and cured subjects."""


@app.command()
def demo(
    replicates: Annotated[int, typer.Option(min=2, help="The number of bootstrap replicates.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="The bootstrap's seed.")] = 0,
) -> None:
    """Fit the zero-inflated Cox model to real data, and bootstrap it."""
    typer.echo(_DEMO_INTRODUCTION)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        fit = ZeroInflatedCox("season", zero="season").fit(datasets.ammonium(), left_censored("ammonium"))
        typer.echo(f"{fit.summary()}\n")
        typer.echo(fit.bootstrap(replicates, seed=seed))
    for warning in caught:
        typer.echo(textwrap.fill(f"Warning: {warning.message}", 100, subsequent_indent="  "), err=True)
