"""Studies as Markdown tables, beside the published figures where there are any."""

import tomllib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsurv.simulate.studies import Study

from .cells import Cell, Runner

FOLDER = Path(__file__).parent
PUBLISHED = pd.read_csv(FOLDER / "published.csv")
# Why rows differ, by table.
NOTES = tomllib.loads((FOLDER / "notes.toml").read_text())
# In Monte Carlo standard errors. By chance about 1 row in 400 is further off.
BEYOND_CHANCE = 3.0
LOWEST_COVERAGE, HIGHEST_COVERAGE = 0.93, 0.97
_SEEDS = range(1000)

Run = Callable[[Cell], Study]


def beside_published(name: str, cells: list[Cell], run: Run) -> str:
    """The published figures come from as many data sets as ours, so each has about our Monte Carlo error."""
    lines, verdicts = [], []
    for cell in cells:
        own = (PUBLISHED["cell"] == cell.explains) | (PUBLISHED["cell"] == cell.name) & (
            PUBLISHED["table"] == name
        )
        study, theirs = run(cell), PUBLISHED[own].set_index("quantity")
        ours = study.summary().loc[theirs.index]
        table = pd.DataFrame({"Cell": "", "Failed": "", "Quantity": theirs.index}, theirs.index)
        table.iloc[0, :2] = cell.name, str(study.n_failed)
        if theirs["sd"].notna().all():
            rmse = np.hypot(theirs["bias"], theirs["sd"])
            table["Bias (sd)"], table["Published"] = (
                [f"{bias:+.4f} ({sd:.4f})" for bias, sd in each[["bias", "sd"]].to_numpy()]
                for each in (ours, theirs)
            )
            table["RMSE over theirs"] = (ours["rmse"] / rmse).map("{:.2f}".format)
            gaps = np.log(ours["rmse"] / rmse) / (2**0.5 * ours["rmse_error"] / ours["rmse"])
            table["Differs"] = np.select(
                [gaps > BEYOND_CHANCE, gaps < -BEYOND_CHANCE], ["worse", "better"], ""
            )
            verdicts += list(table["Differs"])
        if theirs["coverage"].notna().all():
            table["Coverage"], table["Published coverage"] = (
                _percent(each["coverage"]) for each in (ours, theirs)
            )
        if theirs["mean_se"].notna().all():
            for title, values in {
                "Mean se": ours["mean_se"],
                "Published": theirs["mean_se"],
            }.items():
                table[title] = values.map("{:.4f}".format)
        lines.append(table)
    worse, better = verdicts.count("worse"), verdicts.count("better")
    count = f"Of {len(verdicts)} errors, {worse} are worse and {better} better beyond chance."
    return _section(
        name, f"{cells[0].data_sets:,} data sets a cell. {count if verdicts else ''}", pd.concat(lines)
    )


def of_our_own(name: str, cells: list[Cell], run: Run, judged: bool = False) -> str:
    """A line for each cell, with its figures in the order of ``params``."""
    lines = []
    for cell in cells:
        study = run(cell)
        ours = study.summary()
        line = {"Cell": cell.name, "Failed": str(study.n_failed), "Warned": str(study.n_doubtful)}
        line["Bias"] = ", ".join(ours["bias"].map("{:+.3f}".format))
        line["RMSE"] = ", ".join(ours["rmse"].map("{:.3f}".format))
        missed = judged & ~ours["coverage"].between(LOWEST_COVERAGE, HIGHEST_COVERAGE)
        coverage = _percent(ours["coverage"])
        lines.append(line | {"Coverage": ", ".join(coverage.mask(missed, "**" + coverage + "**"))})
    return _section(name, f"{cells[0].data_sets:,} data sets a cell.", pd.DataFrame(lines))


def of_bands(name: str, cells: list[Cell], run: Run) -> str:
    lines = []
    for cell in cells:
        study = run(cell)
        shares = study.summary().eval("truth + bias")
        line = {"Cell": cell.name, "Data sets": f"{cell.data_sets:,}", "Failed": str(study.n_failed)}
        lines.append(line | _percent(shares).mask(shares.isna(), "").to_dict())
    return _section(name, "", pd.DataFrame(lines))


def of_verdicts(name: str, cells: list[Cell], run: Run) -> str:
    lines = []
    for cell in cells:
        study = run(cell)
        shares = study.summary()["bias"]
        shares["Warned"], shares["Failed"] = (
            study.n_doubtful / cell.data_sets,
            study.n_failed / cell.data_sets,
        )
        line = _percent(shares).to_dict()
        if not LOWEST_COVERAGE <= round(1 - shares["Noise"], 3) <= HIGHEST_COVERAGE:
            line["Noise"] = f"**{line['Noise']}**"
        lines.append({"Cell": cell.name} | line)
    return _section(name, f"{cells[0].data_sets:,} data sets a cell.", pd.DataFrame(lines))


def of_shares(name: str, judge: Callable, draws: dict[str, Callable], run: Runner) -> str:
    """For verdicts that count every data set, whatever became of its fit."""

    def shares(draw: Callable) -> pd.Series:
        return pd.DataFrame(run.workers.map(partial(judge, draw), _SEEDS)).mean()

    lines = [
        {"Cell": cell} | _percent(run.kept(f"{name}, {cell}", partial(shares, draw))).to_dict()
        for cell, draw in draws.items()
    ]
    return _section(name, f"{len(_SEEDS):,} data sets a cell.", pd.DataFrame(lines))


def _percent(shares: pd.Series) -> pd.Series:
    return (100 * shares).map("{:.1f}".format)


def _section(name: str, lead: str, table: pd.DataFrame) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rows = [line(table.columns), "|" + "---|" * table.shape[1], *map(line, table.to_numpy())]
    parts = f"## {name}", lead.strip(), NOTES.get(name, "").strip(), "\n".join(rows)
    return "\n\n".join(filter(None, parts))
