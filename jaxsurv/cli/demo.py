"""``jaxsurv demo``."""

from typing import Annotated

import typer

import jaxsurv as js

_INTRODUCTION = """\
Ammonium (mg/L) in weekly precipitation at Olympic National Park, 2009 to 2011, collected by the
National Atmospheric Deposition Program. Cells such as <0.006 are below a detection limit.

    model = js.ZeroInflatedCox("season", zero="season")
    fit = model.fit(js.datasets.ammonium(), js.left_censored("ammonium"))
"""


def demo(
    replicates: Annotated[int, typer.Option(min=2, help="The number of bootstrap replicates.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="The bootstrap's seed.")] = 0,
) -> None:
    """Fit the zero-inflated Cox model to real data, and bootstrap it."""
    typer.echo(_INTRODUCTION)
    fit = js.ZeroInflatedCox("season", zero="season").fit(
        js.datasets.ammonium(), js.left_censored("ammonium")
    )
    typer.echo(f"{fit.summary()}\n")
    typer.echo(fit.bootstrap(replicates, seed=seed))
