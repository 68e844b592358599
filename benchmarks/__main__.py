"""Run each job with each installed tool, one process at a time, and print Markdown tables."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from .jobs import AIDS, HUGE, KINDS, LARGE, MEDIUM, SMALL, STARTUP, VAST, Job, plan
from .targets import Results, difference, verdicts
from .tools import FOLDER, ORM, OURS, PEERS, Measurement, Tool

COLUMNS = [
    "Model",
    "Rows",
    "Tool",
    "Seconds",
    "Over jaxsurv",
    "First call",
    "Cached",
    "Peak MB",
    "Difference",
]
FLOOR_COLUMNS = ["Model", "Rows", "Evaluations", "One pass, ms", "Floor, ms", "Whole call over floor"]


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[SMALL, MEDIUM, LARGE, HUGE, VAST])
    parser.add_argument("--models", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--grouped", action="store_true", help="only the jobs of the grouped likelihood")
    parser.add_argument("--peer-python", default=sys.executable, help="the Python that has the Python peers")
    parser.add_argument("--rms-rscript", default="Rscript", help="the Rscript that has rms 8 and icenReg")
    parser.add_argument("--aids", type=Path, help="a CSV file of the AIDS data of R's DTDA: X, U, V and AGE")
    return parser.parse_args()


def show(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def show_head(columns: list[str]) -> None:
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def timing_cells(job: Job, tool: Tool, result: Measurement, ours: Measurement) -> list[str]:
    gap, ratio = difference(job, tool, result, ours), result.seconds / ours.seconds
    return [
        job.model,
        f"{job.rows:,}",
        tool.name + ("" if tool.gives_errors or job.replicates else " (no errors)"),
        f"{result.seconds:.3g}",
        f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}",
        *("" if each is None else f"{each:.2g}" for each in (result.first_seconds, result.cached_seconds)),
        f"{result.peak_bytes / 1e6:,.0f}",
        "" if gap is None else f"{gap:.0e}",
    ]


def floor_cells(job: Job, ours: Measurement) -> list[str]:
    floor = ours.evaluations * ours.pass_seconds
    figures = (1e3 * ours.pass_seconds, 1e3 * floor, ours.seconds / floor)
    return [job.model, f"{job.rows:,}", str(ours.evaluations), *(f"{each:.3g}" for each in figures)]


def main() -> int:
    arguments = read_arguments()
    interpreters = {OURS: sys.executable} | {
        tool: "Rscript" if tool.r_package else arguments.peer_python for tool in PEERS
    }
    interpreters[ORM] = arguments.rms_rscript
    versions = {tool: tool.version(each) for tool, each in interpreters.items()}
    print(f"Machine: {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print("Found:", ", ".join({f"{tool.name} {version}": 0 for tool, version in versions.items() if version}))
    print(
        "Missing:", ", ".join({tool.name: 0 for tool, version in versions.items() if not version}) or "none"
    )
    jobs = [job for job in plan(arguments.models, arguments.rows) if job.grouped or not arguments.grouped]
    if AIDS in jobs and not arguments.aids:
        print("Left out: the AIDS data, which --aids names")
        jobs.remove(AIDS)

    show_head(COLUMNS)
    measured: Results = {}
    failures = []
    with tempfile.TemporaryDirectory() as folder:
        for job in jobs:
            tools = [tool for tool, version in versions.items() if version and tool.takes(job)]
            sample = arguments.aids.resolve() if job == AIDS else Path(folder) / "sample.csv"
            if job == STARTUP or (job != AIDS and any(tool.r_package for tool in tools)):
                # A child's peak memory counts its parent's, so the sample is never held here.
                write = [sys.executable, "-m", "benchmarks.samples", json.dumps(job), sample]
                subprocess.run(write, check=True, cwd=FOLDER.parent)
            for tool in tools:
                try:
                    result = tool.measure(job, sample, interpreters[tool])
                except RuntimeError:
                    # The hour's other jobs are still worth having.
                    failures.append((False, f"{job}: {tool.name} failed"))
                    if tool == OURS:
                        break
                    continue
                results = measured.setdefault(job, {})
                results[tool] = result
                show(timing_cells(job, tool, results[tool], results[OURS]))
    if floors := [floor_cells(job, each[OURS]) for job, each in measured.items() if each[OURS].evaluations]:
        show_head(FLOOR_COLUMNS)
        for cells in floors:
            show(cells)
    found = [*failures, *verdicts(measured)]
    print("", *(f"{'met' if met else 'MISSED'}: {text}" for met, text in found), sep="\n")
    return 0 if all(met for met, _ in found) else 1


sys.exit(main())
