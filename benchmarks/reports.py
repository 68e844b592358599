"""What standardised differences, and measures of replicates, cost beside the fit and the replicates."""

import argparse
import json
import resource
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .jobs import HUGE, SMALL, Job
from .measure import timed
from .models import model_of
from .samples import simulate
from .tools import FOLDER

MOST_OVER_FIT, MOST_GIGABYTES, MOST_OVER_APART = 3, 2, 2
ROUNDS, REPLICATES, TIMES = 2, 500, 10
ARMS = {"x1": [0.0, 1.0]}


def in_turns(*calls: Callable[[], Any]) -> list[float]:
    """Each one's median. The first round compiles."""
    rounds = [[timed(call)[0] for call in calls] for _ in range(1 + ROUNDS)]
    return list(map(statistics.median, zip(*rounds[1:], strict=True)))


def measured(job: Job) -> list[float]:
    """The seconds of what is added and of what it is compared with, and the process's peak in gigabytes."""
    frame, (model, outcome) = simulate(job), model_of(job)
    fit, times = model.fit(frame, outcome), frame["time"].quantile(np.arange(1, TIMES + 1) / (TIMES + 1))
    if not job.replicates:
        seconds = in_turns(
            partial(fit.standardize, "survival", ARMS, times=times), lambda: model.fit(frame, outcome).se
        )
    else:
        arms = [frame.assign(x1=each) for each in ARMS["x1"]]

        def difference(each: Any) -> Any:
            first, second = (each.predict_survival(arm, times).mean() for arm in arms)
            return second - first

        draw = partial(fit.bootstrap, job.replicates, progress=False)
        together, *apart = in_turns(
            partial(draw, measure=difference), draw, lambda: [difference(fit) for _ in range(job.replicates)]
        )
        seconds = [together, sum(apart)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [*seconds, peak / 1e9]


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.reports", description=__doc__)
    parser.add_argument("--models", nargs="+", default=["cure", "zero-inflated", "cox"])
    parser.add_argument("--job", help=argparse.SUPPRESS)
    given, missed = parser.parse_args(), False
    if given.job:
        print(json.dumps(measured(Job(*json.loads(given.job)))))
        return 0
    print(f"| Job | Seconds | Against | Its seconds | Ratio | Target | Peak GB |\n|{'---|' * 7}")
    for job in (Job(kind, *size) for size in ((HUGE, 0), (SMALL, REPLICATES)) for kind in given.models):
        # A process of its own, for its peak.
        command = [sys.executable, "-m", "benchmarks.reports", "--job", json.dumps(job)]
        own, other, peak = json.loads(subprocess.check_output(command, cwd=FOLDER.parent))
        against, most = ("the two apart", MOST_OVER_APART) if job.replicates else ("the fit", MOST_OVER_FIT)
        missed |= (is_missed := own > most * other or peak > MOST_GIGABYTES)
        verdict = f"{most}, {'**missed**' if is_missed else 'met'}"
        print(
            f"| {job} | {own:.3g} | {against} | {other:.3g} | {own / other:.2g} | {verdict} | {peak:.2f} |",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
