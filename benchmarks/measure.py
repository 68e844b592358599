"""Time one Python tool on one sample, in a process of its own, and print the result as JSON.

Usage: python -m benchmarks.measure TOOL JOB SAMPLE.csv CACHE
"""

import json
import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .jobs import AIDS, HUGE, LARGE, MEDIUM, MOST_OVER_PLAIN, PEERED, Job
from .samples import covariate_names, simulate

MOST_CALLS, PATIENCE_SECONDS = 12, 5.0


def prepare_jaxsurv(frame: pd.DataFrame, job: Job, cache: Path) -> Callable[[], Any]:
    from .models import model_of

    os.environ["JAXSURV_CACHE"] = str(cache)
    # The replicates' ends are checked below.
    warnings.filterwarnings("ignore", "Of .* replicates, .* failed")
    warnings.filterwarnings("ignore", "Many .* are tied")
    kind, replicates, (model, outcome) = job.kind, job.replicates, model_of(job)

    def call() -> Any:
        fit = model.fit(frame, outcome, cluster=frame.index // 10 if kind == "clustered" else None)
        if kind == "intervals":
            fit.predict_survival_interval(frame, frame["time"].quantile([i / 11 for i in range(1, 11)]))
        ends = set(fit.bootstrap(replicates, progress=False).status) if replicates else set()
        # That a resample has no NPMLE is a property of the data.
        if ends - {"converged", "no truncation law"} or not fit.converged or fit.se.isna().any():
            raise RuntimeError("A fit did not converge, so its time means nothing.")
        return fit

    return call


def prepare_peer(tool: str, frame: pd.DataFrame, job: Job) -> Callable[[], Iterable[float]]:
    """The Python peers fit right-censored Cox models only."""
    design = frame[covariate_names(job.covariates)]
    if tool == "lifelines":
        from lifelines import CoxPHFitter

        return lambda: CoxPHFitter().fit(frame.drop(columns="censored"), "time", "exact").params_
    if tool == "sksurv":
        from sksurv.linear_model import CoxPHSurvivalAnalysis
        from sksurv.util import Surv

        return lambda: CoxPHSurvivalAnalysis().fit(design, Surv.from_dataframe("exact", "time", frame)).coef_
    if tool == "PyPI survival":
        import survival

        formula, rows = f"Surv(time, exact) ~ {' + '.join(design)}", frame.astype({"exact": int})
        return lambda: survival.coef(survival.coxph(formula, rows, ties="breslow"))
    from statsmodels.duration.hazard_regression import PHReg

    return lambda: PHReg(frame["time"], design, frame["exact"]).fit().params


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def from_the_cache(call: Callable[[], Any], job: Job, cache: Path) -> dict[str, float]:
    """The rest is measured here too, where it adds nothing to the peak memory that is reported."""
    from .floor import floor_of

    seconds, fit = timed(call)
    found = {"cached_seconds": seconds}
    if job.grouped:
        others = [job._replace(grouped=False, ties=ties) for ties in (False, job.ties) if job.rows == LARGE]
        ratios = [ratio_in_turns(call, prepare_jaxsurv(simulate(each), each, cache)) for each in others]
        return found | {"over_breslow": ratios}
    if job.kind in PEERED and MEDIUM <= job.rows <= HUGE:
        found |= floor_of(fit)
    if job.kind in MOST_OVER_PLAIN and job.rows == LARGE:
        plain = job._replace(kind="zero-inflated")
        found["over_plain"] = ratio_in_turns(call, prepare_jaxsurv(simulate(plain), plain, cache))
    return found


def ratio_in_turns(call: Callable[[], Any], other: Callable[[], Any]) -> float:
    """Calls that alternate share any drift in the machine's speed."""
    other()
    return statistics.median(timed(call)[0] / timed(other)[0] for _ in range(MOST_CALLS))


def main(tool: str, job: Job, sample: Path, cache: Path) -> dict[str, Any]:
    frame, ours = pd.read_csv(sample) if job == AIDS else simulate(job), tool == "jaxsurv"
    call = prepare_jaxsurv(frame, job, cache) if ours else prepare_peer(tool, frame, job)
    if ours and any(cache.iterdir()):
        return from_the_cache(call, job, cache)
    seconds: list[float] = []
    # Our first call compiles, so it does not use up the patience.
    while len(seconds) < MOST_CALLS and sum(seconds[ours:]) < PATIENCE_SECONDS:
        taken, estimates = timed(lambda: list(call().params if ours else call()))
        seconds.append(taken)
    return {"seconds": seconds, "estimates": estimates}


if __name__ == "__main__":
    tool, job, *paths = sys.argv[1:]
    print(json.dumps(main(tool, Job(*json.loads(job)), *map(Path, paths))))
