"""Read doubly truncated times that have no covariates."""

from dataclasses import replace

from ...data.frames import Table
from ...data.outcomes import DoublyTruncated
from ...data.sample import Sample, Weights, read_sample
from ...errors import DataError, require_choice


def read_truncated(frame: Table, outcome: DoublyTruncated, weights: Weights, missing: str) -> Sample:
    if not isinstance(outcome, DoublyTruncated):
        raise DataError(f"The outcome must be made by doubly_truncated(...), not {outcome!r}.")
    require_choice("missing", missing, ("drop", "raise"))
    # Only the order of the times and bounds matters.
    return read_sample(
        frame, [replace(outcome, signed=True)], [], weights, None, missing, fractions_warn=False
    )
