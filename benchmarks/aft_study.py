"""Coverage and the choice of scale on the AFT designs of Kor (2010): ``python -m benchmarks.aft_study``."""

import itertools
import warnings

import numpy as np

import jaxsurv as js

ROWS, SAMPLES, RESAMPLED, DRAWS = 200, 1000, 100, 200
OUTCOME = js.right_censored("time", event="event")
MODEL = js.AFTCure("z1 + z2", incidence="z1")
COLUMNS = [
    "Design",
    "Censored",
    "No estimate",
    "Incidence",
    "Latency",
    "Picks log",
    "Rejects log",
    "Rejects identity",
]


def study(setting: str, incidence: tuple[float, float], latency: tuple[float, float]) -> list[str]:
    frames = [
        js.simulate.aft_cure(ROWS, setting, incidence=incidence, latency=latency, seed=seed)
        for seed in range(SAMPLES)
    ]
    fits = [MODEL.fit(frame, OUTCOME) for frame in frames]
    lower, upper = np.array([fit.conf_int().T for fit in fits]).swapaxes(0, 1)
    covered = (lower <= (truth := [*incidence, *latency])) & (truth <= upper)
    coverage = [f"{100 * rate:.1f}" for rate in covered.sum(axis=0) / np.isfinite(upper - lower).sum(axis=0)]
    tables = [fit.compare_scales(DRAWS, progress=False) for fit in fits[:RESAMPLED]]
    return [
        f"{setting}, {incidence}, {latency}",
        f"{np.mean([1 - frame['event'].mean() for frame in frames]):.0%}",
        str(sum(not fit.converged for fit in fits)),
        ", ".join(coverage[:2]),
        ", ".join(coverage[2:]),
        str(sum(table["chosen"]["log"] for table in tables)),
        *(str(sum(table["p_value"][scale] < 0.05 for table in tables)) for scale in ("log", "identity")),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    print(f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}")
    for design in itertools.product("AB", [(0, 0.5), (0, 3)], [(0.5, 1), (0.8, 3)]):
        print(f"| {' | '.join(study(*design))} |", flush=True)
