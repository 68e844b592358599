"""The tools that can be timed, and how to find and run each."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from .jobs import AIDS, HUGE, KINDS, LARGE, MEDIUM, PEERED, SMALL, STARTUP, USUAL_COVARIATES, Job

FOLDER = Path(__file__).parent
STARTS = 5
# The caches would hide the time of compiling. The last would deny a checkout the bytecode that peers have.
IGNORED = ("JAX_COMPILATION_CACHE_DIR", "JAXSURV_CACHE", "PYTHONDONTWRITEBYTECODE")


class Measurement(NamedTuple):
    seconds: float
    peak_bytes: int
    estimates: list[float]
    # The rest is ours only. The first call of a process, with an empty disk cache and with a filled one.
    first_seconds: float | None = None
    cached_seconds: float | None = None
    evaluations: int | None = None
    pass_seconds: float | None = None
    over_plain: float | None = None
    # A grouped fit's time over Breslow's, on untied rows and on its own.
    over_breslow: list[float] | None = None


class Finished(NamedTuple):
    printed: Any
    seconds: float
    peak_bytes: int


@dataclass(frozen=True)
class Tool:
    name: str
    kinds: tuple[str, ...]
    # Past this size, with five covariates, the tool takes minutes.
    most_rows: float = float("inf")
    r_package: str | None = None
    gives_errors: bool = True
    bootstraps: bool = False
    # Without it, a fit to tied times is another estimator.
    has_breslow_ties: bool = True
    # Where it differs from the name.
    module: str | None = None

    def takes(self, job: Job) -> bool:
        return (
            job.kind in self.kinds
            and (self == OURS or not job.grouped)
            and job.rows * job.covariates <= self.most_rows * USUAL_COVARIATES
            and (self.bootstraps or not job.replicates)
        )

    def version(self, interpreter: str) -> str | None:
        """None if the tool is not installed."""
        if self.r_package:
            command = [interpreter, "-e", f"cat(format(packageVersion('{self.r_package}')))"]
        else:
            command = [
                interpreter,
                "-c",
                f"import {self.module or self.name} as tool; print(tool.__version__)",
            ]
        if not shutil.which(command[0]):
            return None
        asked = subprocess.run(command, capture_output=True, text=True)
        return asked.stdout.strip() if asked.returncode == 0 else None

    def measure(self, job: Job, sample: Path, interpreter: str) -> Measurement:
        with tempfile.TemporaryDirectory() as cache:
            if job == STARTUP:
                return self._time_processes([interpreter, FOLDER / "startup.py", self.name, sample], cache)
            if self.r_package:
                command = [interpreter, FOLDER / "measure.R", self.name, sample, job.replicates]
            else:
                command = [interpreter, "-m", "benchmarks.measure", self.name, json.dumps(job), sample, cache]
            result, _, peak = _run(command)
            first, *later = result["seconds"]
            measured = Measurement(statistics.median(later or [first]), peak, result["estimates"])
            # A second process finds the cache that the first has filled.
            return (
                measured._replace(first_seconds=first, **_run(command).printed) if self == OURS else measured
            )

    def _time_processes(self, command: list[Any], cache: str) -> Measurement:
        runs = [_run([*command, tempfile.mkdtemp(dir=cache)]) for _ in range(STARTS)]
        measured = Measurement(statistics.median(run.seconds for run in runs), runs[-1].peak_bytes, [])
        if self != OURS:
            return measured
        _filling, *cached = (_run([*command, cache]).seconds for _ in range(STARTS + 1))
        return measured._replace(cached_seconds=statistics.median(cached))


def _run(command: list[Any]) -> Finished:
    settings = {name: value for name, value in os.environ.items() if name not in IGNORED}
    started, words = time.perf_counter(), [*map(str, command)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, cwd=FOLDER.parent, env=settings) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        raise RuntimeError(f"This failed: {' '.join(words)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Finished(json.loads(printed.splitlines()[-1]), seconds, peak)


OURS = Tool("jaxsurv", KINDS, bootstraps=True)
# A plain Cox fit, from arrays, to the same rows: a unit of time where no peer fits the model.
YARDSTICK = Tool("coxph.fit", PEERED, HUGE, "survival")
LIFELINES = Tool("lifelines", ("cox", STARTUP.kind), LARGE, has_breslow_ties=False)
COX_PEERS = (
    Tool("coxph", ("cox",), r_package="survival"),
    Tool("PyPI survival", ("cox",), module="survival"),
    LIFELINES,
    Tool("sksurv", ("cox",), LARGE, gives_errors=False),
    Tool("statsmodels", ("cox",), MEDIUM),
)
INTSURV = Tool("intsurv", ("cure",), LARGE, "intsurv", gives_errors=False, bootstraps=True)
ICENREG = Tool("icenReg", ("left-cox", "current-status"), MEDIUM, "icenReg", gives_errors=False)
ICENREG_ON_VISITS = replace(ICENREG, kinds=("visits",), most_rows=LARGE)
SURVTRUNC = Tool("SurvTrunc", (AIDS.kind,), r_package="SurvTrunc", bootstraps=True)
ORM = Tool("rms", ("left-cox",), LARGE, "rms")
SMCURE = Tool("smcure", ("cure",), SMALL, "smcure", gives_errors=False)
PEERS = (YARDSTICK, *COX_PEERS, INTSURV, SMCURE, ORM, ICENREG, ICENREG_ON_VISITS, SURVTRUNC)
