"""The jobs that are timed, and where their time goes."""

import cProfile
import pstats
import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax

import jaxsurv as js

from ..jobs import LARGE, MODELS
from .cases import ROWS, estimates, replicates, sample_of
from .figures import ESTIMATE, Figure, listed

# It makes its data, and gives the call to time.
Timed = Callable[[], Callable[[], list[Figure]]]

# A quick call is repeated three times. A slow one that compiled nothing stands for later ones too.
_QUICK_SECONDS, _SLOW_SECONDS = 1.0, 5.0
_PROFILE_LINES = 12


_events = Counter[str]()
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: _events.update([event]))


def compilations() -> int:
    """In this process so far."""
    return _events["/jax/core/compile/backend_compile_duration"]


def fit_of(kind: str, rows: int, ties: bool = False) -> Callable[[], list[Figure]]:
    model, frame, outcome = sample_of(kind, rows, covariates=5, ties=ties)
    return lambda: listed(estimates(model.fit(frame, outcome)))


def bootstrap_of(kind: str, rows: int, n: int, covariates: int = 2) -> Callable[[], list[Figure]]:
    model, frame, outcome = sample_of(kind, rows, covariates=covariates)
    fit = model.fit(frame, outcome)
    return lambda: listed(replicates("bootstrap", fit.bootstrap(n)))


def study_of(rows: int, n: int) -> Callable[[], list[Figure]]:
    draw = partial(js.simulate.mixture_cure, rows, transform="ph")
    run = partial(js.simulate.study, js.MixtureCure("z1", "z1"), draw, js.right_censored("time", "event"))
    return lambda: listed([("estimates", ESTIMATE, run([0, 0, 0], n).results["estimate"])])


# These say what should run where.
CHOICES: dict[str, Timed] = {
    **{
        f"{kind}-{rows}": partial(fit_of, kind, rows)
        for kind in ("cure", "visits")
        for rows in (1000, 10_000, 40_000)
    },
    **{f"{kind}-{LARGE}": partial(fit_of, kind, LARGE) for kind in MODELS if kind != "lu-ying"},
    # Many rows then add to one number at once.
    "cure-tied-1000000": partial(fit_of, "cure", 1_000_000, ties=True),
    "lu-ying-40000": partial(fit_of, "lu-ying", 40_000),
    # In batches.
    **{
        f"{kind}-{ROWS}x1000": partial(bootstrap_of, kind, ROWS, 1000)
        for kind in ("cure", "pair", "dependent", "truncated")
    },
    # An eighth of its replicates are left over, and those go to the CPU unless the card is named.
    f"pair-{ROWS}x1000-unnamed": lambda: jax.default_device(None)(bootstrap_of("pair", ROWS, 1000)),
    # By their own solvers.
    **{
        f"{kind}-{ROWS}x256": partial(bootstrap_of, kind, ROWS, 256)
        for kind in ("visits", "aft", "modified", "truncated-em", "lu-ying")
    },
    f"study-{ROWS}x100": partial(study_of, ROWS, 100),
}
LARGEST: dict[str, Timed] = {
    **{f"cure-{rows}": partial(fit_of, "cure", rows) for rows in (1_000_000, 10_000_000)},
    "cure-10000x10000": partial(bootstrap_of, "cure", 10_000, 10_000, 5),
    "cure-1000000x32": partial(bootstrap_of, "cure", 1_000_000, 32, 5),
}


def measure(call: Callable[[], list[Figure]], is_profiled: bool = False) -> dict[str, Any]:
    before, (first, figures) = compilations(), _timed(call)
    is_as_later = first > _SLOW_SECONDS and compilations() == before
    repeats = 0 if is_as_later else 3 if first < _QUICK_SECONDS else 1
    later = min((_timed(call)[0] for _ in range(repeats)), default=first)
    return {"figures": figures, "first": first, "later": later} | (profile(call) if is_profiled else {})


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started, result = time.perf_counter(), call()
    return time.perf_counter() - started, result


def profile(call: Callable[[], Any]) -> dict[str, Any]:
    """The seconds in which the device works, and the costliest of its kernels and of the host's functions."""
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = options.host_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options), cProfile.Profile() as host:
            call()
        planes = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb")))).planes
        events = sorted(
            (event.start_ns / 1e9, event.duration_ns / 1e9, event.name)
            for plane in planes
            for line in plane.lines
            if plane.name.startswith("/device") and line.name.startswith("Stream")
            for event in line.events
        )
    busy, until, kernels = 0.0, 0.0, Counter[str]()
    for start, seconds, name in events:
        # A copy may overlap a kernel.
        busy, until = busy + max(start + seconds - max(start, until), 0), max(start + seconds, until)
        kernels[re.sub(r"[._]+\d+$", "", name)[:60]] += seconds
    functions = Counter(
        {
            f"{Path(file).parent.name}/{Path(file).name}: {name}": seconds
            for (file, _, name), (*_, seconds, _) in pstats.Stats(host).stats.items()
            if file.startswith(str(Path(js.__file__).parent))
        }
    )
    return {
        "busy": busy if events else None,
        "kernels": kernels.most_common(_PROFILE_LINES),
        "functions": functions.most_common(4 * _PROFILE_LINES),
    }
