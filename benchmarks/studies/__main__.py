"""Run the studies, and write their tables to ``benchmarks/studies/results``."""

import argparse
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from . import checks, cho, curves, grouwels, hard, intervals, kor, own, rivals, rounded, standardized
from .cells import Runner, keep_to_one_core
from .tables import FOLDER, NOTES, beside_published, of_bands, of_our_own, of_shares, of_verdicts


def published(tables: dict[str, list]) -> list:
    return [partial(beside_published, name, cells) for name, cells in tables.items()]


PAGES = {
    "coverage": [
        partial(of_our_own, "Coefficients", own.coverage(), judged=True),
        partial(of_bands, "Curves and checks", curves.cells()),
    ],
    "hard": [
        partial(of_verdicts, "Simulated samples", hard.of_simulated()),
        partial(of_verdicts, "Real samples", hard.of_real()),
        partial(of_our_own, "Parameters on their bounds", hard.on_bounds()),
    ],
    "own": [
        partial(of_our_own, "Reversed hazards", own.reversed_hazards()),
        partial(of_our_own, "Exact times mixed with current status", own.current_status()),
        partial(of_our_own, "Truncation and ties", own.ties()),
    ],
    "rounded": [
        partial(of_our_own, "The default rule", rounded.cells(), judged=True),
        partial(of_our_own, "Models without a grouped form", rounded.without_grouping()),
    ],
    "intervals": [
        partial(of_our_own, "Coefficients from intervals", intervals.cells(), judged=True),
        partial(of_bands, "Curves from intervals", intervals.curves()),
    ],
    "standardized": [partial(of_our_own, "Standardised differences", standardized.cells(), judged=True)],
    "checks": [
        partial(of_shares, "Sufficient follow-up", checks.follow_up_verdicts, checks.follow_ups()),
        partial(of_bands, "The check of a true latency", checks.true_latencies()),
        partial(of_bands, "Hazards or odds", checks.choices()),
        partial(of_bands, "The law of the windows", checks.laws()),
        partial(of_bands, "A pair's copula", checks.copulas()),
        partial(of_bands, "The Efron-Petrosian curve", checks.npmle_curves()),
        partial(
            of_our_own, "Proportional odds under truncation", checks.odds_under_truncation(), judged=True
        ),
    ],
    "rivals": [
        partial(of_our_own, "Lu and Ying's equations", rivals.cures(), judged=True),
        partial(of_our_own, "A spline for the error", rivals.linear_models(), judged=True),
        partial(of_our_own, "The joint fit of a pair", rivals.pairs(), judged=True),
    ],
    "grouwels": published(
        {
            "Grouwels 2.2": grouwels.single("ml"),
            "Grouwels 2.3": grouwels.without_zeros(),
            "Grouwels 3.2": grouwels.single("mal"),
            "Grouwels 3.3": grouwels.bootstrapped(),
            "Grouwels 4.3": grouwels.pairs(1, 2),
            "Grouwels 4.4": grouwels.pairs(3, 4),
            "Grouwels 4.5": grouwels.pair_errors(),
        }
    ),
    "kor": published(
        dict.fromkeys(("Kor 1A", "Kor 2A"), kor.accelerated())
        | dict.fromkeys(("Kor 3A", "Kor 3B"), kor.proportional_odds())
        | {"Kor 3, without the tail rule": kor.without_tail_rule()}
        | dict.fromkeys(("Kor 4A", "Kor 4B", "Kor 4C"), kor.dependent())
        | dict.fromkeys(("Kor 4D", "Kor 4E"), kor.independent())
    ),
    "cho": published(
        {
            f"Cho {number}": cho.truncated(law)
            for number, law in enumerate(("nonparametric", "exponential") * 2, 1)
        }
        | {"Cho 2 and 4, without truncation": cho.untruncated()}
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.studies", description=__doc__)
    parser.add_argument("--pages", nargs="+", choices=PAGES, default=list(PAGES))
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="a folder for finished cells, which a later run takes up")
    arguments, context = parser.parse_args(), multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        keep = arguments.keep or Path(folder)
        keep.mkdir(parents=True, exist_ok=True)
        for page in arguments.pages:
            # Fresh workers drop the last page's compiled programs.
            started = context.Value("i", 0)
            with ProcessPoolExecutor(arguments.workers, context, keep_to_one_core, (started,)) as workers:
                sections = [section(Runner(workers, keep)) for section in PAGES[page]]
            (FOLDER / "results" / f"{page}.md").write_text(
                "\n\n".join([NOTES[page].strip(), *sections]) + "\n"
            )


if __name__ == "__main__":
    main()
