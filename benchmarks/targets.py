"""What a run must show. A target is judged only if the run measured what it needs."""

from collections.abc import Iterator

from .jobs import (
    AIDS,
    CURE_FAMILY,
    GROUPED,
    HUGE,
    INFERENCE,
    LARGE,
    MEDIUM,
    MOST_OVER_BRESLOW,
    MOST_OVER_PLAIN,
    ROW_LIKELIHOODS,
    SMALL,
    STARTUP,
    STATUS,
    TRUNCATED,
    VARIANTS,
    VAST,
    Job,
)
from .tools import (
    COX_PEERS,
    ICENREG,
    ICENREG_ON_VISITS,
    INTSURV,
    LIFELINES,
    ORM,
    OURS,
    SURVTRUNC,
    YARDSTICK,
    Measurement,
    Tool,
)

Results = dict[Job, dict[Tool, Measurement]]

# A peer further from our estimates than its own stopping rule explains has not done the same job.
MOST_DIFFERENCE = 0.02
# The fastest of the tools takes at least so many times as long as we do.
LEAST_LEADS = [
    (Job("cure", MEDIUM), (INTSURV,), 20),
    (Job("cure", LARGE), (INTSURV,), 250),
    (Job("cure", SMALL, 1000), (INTSURV,), 150),
    (Job("left-cox", MEDIUM), (ICENREG,), 500),
    (Job("left-cox", LARGE), (ORM,), 40),
    (Job("visits", LARGE), (ICENREG_ON_VISITS,), 5),
    (Job("cox", LARGE), COX_PEERS, 2),
    (AIDS, (SURVTRUNC,), 50),
]
# Our time on a job, over a tool's time on another, is at most this.
MOST_RATIOS = [
    *(
        (Job(kind, LARGE), YARDSTICK, Job(kind, LARGE), most)
        for kind, most in (("zero-inflated", 5), ("cure", 4), ("cox", 1))
    ),
    (STARTUP, LIFELINES, STARTUP, 3),
    *((Job(kind, HUGE), OURS, Job(kind, LARGE), 12) for kind in ROW_LIKELIHOODS),
    *((Job(kind, HUGE), OURS, Job(kind, LARGE), 15) for kind in (*INFERENCE, "visits")),
    *((Job(kind, LARGE), OURS, Job(kind, MEDIUM), 13) for kind in VARIANTS),
    *(
        (Job(kind, LARGE), OURS, Job(kind, MEDIUM), 15)
        for kind in ("cure", *CURE_FAMILY, *STATUS, *TRUNCATED)
    ),
]
MOST_CACHED_STARTUP = 1.5
MOST_GIGABYTES = {Job(kind, HUGE): 1.5 for kind in ROW_LIKELIHOODS} | {Job("zero-inflated", VAST): 12}
MOST_GIGABYTES |= {Job(kind, LARGE): 2 for kind in (*VARIANTS, *CURE_FAMILY, *STATUS, *TRUNCATED)}
MOST_GIGABYTES[Job("visits", HUGE)] = 2
MOST_GIGABYTES |= {Job(kind, HUGE, grouped=True): 1.5 for kind in GROUPED}


def difference(job: Job, tool: Tool, theirs: Measurement, ours: Measurement) -> float | None:
    """The largest gap between the estimates, if the tool fits the same model."""
    is_other_model = job == STARTUP or (tool == YARDSTICK and job.kind != "cox")
    if tool == OURS or is_other_model or (job.ties and not tool.has_breslow_ties):
        return None
    return max(abs(one - other) for one, other in zip(theirs.estimates, ours.estimates, strict=True))


def verdicts(results: Results) -> Iterator[tuple[bool, str]]:
    for job, tools in results.items():
        for tool, result in tools.items():
            if not (difference(job, tool, result, tools[OURS]) or 0) <= MOST_DIFFERENCE:
                yield False, f"{job}: the estimates of {tool.name} differ from ours"
    for job, peers, least in LEAST_LEADS:
        if seconds := {
            peer.name: results[job][peer].seconds for peer in peers if peer in results.get(job, {})
        }:
            fastest = min(seconds, key=seconds.get)
            lead = seconds[fastest] / results[job][OURS].seconds
            yield lead >= least, f"{job} is {lead:,.1f} times as fast as {fastest} (at least {least})"
    if LIFELINES in results.get(STARTUP, {}):
        ratio = results[STARTUP][OURS].cached_seconds / results[STARTUP][LIFELINES].seconds
        text = f"{STARTUP} takes {ratio:.2f} times lifelines with the disk cache"
        yield ratio <= MOST_CACHED_STARTUP, f"{text} (at most {MOST_CACHED_STARTUP})"
    for job, tool, other, most in MOST_RATIOS:
        if job in results and tool in results.get(other, {}):
            ratio = results[job][OURS].seconds / results[other][tool].seconds
            against = other if tool == OURS else tool.name
            yield ratio <= most, f"{job} takes {ratio:.2f} times {against} (at most {most})"
    for job, tools in results.items():
        if (ratio := tools[OURS].over_plain) is not None:
            most = MOST_OVER_PLAIN[job.kind]
            yield ratio <= most, f"{job} takes {ratio:.2f} times zero-inflated, in turns (at most {most})"
        if tools[OURS].over_breslow:
            (untied, same), most = tools[OURS].over_breslow, MOST_OVER_BRESLOW[job.ties]
            own = f", and {same:.2f} times on the same rows" if job.ties else ""
            yield (
                untied <= most,
                f"{job} takes {untied:.2f} times Breslow's without ties (at most {most}){own}",
            )
    for job, most in MOST_GIGABYTES.items():
        if job in results:
            peak = results[job][OURS].peak_bytes / 1e9
            yield peak <= most, f"{job} needs {peak:.2f} GB (at most {most})"
