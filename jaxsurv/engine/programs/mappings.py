"""Drop compiled programs before they exhaust the memory mappings that Linux allows a process.

On a CPU each program holds hundreds or thousands, and XLA crashes when none is left.
"""

import gc
import time
from pathlib import Path

import jax

_HELD, _ALLOWED = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
# What is left must do for a fit and all that is then asked of it.
_MOST_SHARE = 0.6
# Counting takes milliseconds, and few programs can be compiled in this time.
_SECONDS_BETWEEN_COUNTS = 2.0
_next_count = 0.0


def make_room_for_programs() -> None:
    global _next_count
    if time.monotonic() < _next_count:
        return
    if _share_used() > _MOST_SHARE:
        jax.clear_caches()
        gc.collect()
    _next_count = time.monotonic() + _SECONDS_BETWEEN_COUNTS


def _share_used() -> float:
    try:
        return _HELD.read_bytes().count(b"\n") / int(_ALLOWED.read_text())
    except (OSError, ValueError):
        return 0.0
