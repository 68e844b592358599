"""The same replicates on several devices, on a cluster that loses a worker, and after an interrupt."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import distributed
import numpy as np
import pytest

from jaxsurv.engine.inference.draws import Draws
from jaxsurv.engine.inference.replicates import Budget, plan

from ..samples import COX, EFRON, MAL, WEIBULL, ZERO_INFLATED, assert_exports_for_cuda, for_each

pytestmark = pytest.mark.slow

ON_THREE_DEVICES = """
import sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
from jaxsurv.engine.inference import replicates
from tests.samples import COX

def watched(*arguments, solve_chunks=replicates.solve_chunks):
    solutions = solve_chunks(*arguments)
    assert [shard.data.shape for shard in solutions[0].status.addressable_shards] == [(1, 2)] * 3
    print("sharded")
    return solutions

replicates.solve_chunks = watched
np.save(sys.argv[1], COX.fit(COX.data()).bootstrap(11, chunk_size=2).params)
"""


def test_several_devices_share_the_replicates(tmp_path):
    expected, file = COX.fit(COX.data()).bootstrap(11).params, tmp_path / "params.npy"
    command = [sys.executable, "-c", ON_THREE_DEVICES, file]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.stdout.count("sharded") == 2, run.stderr
    np.testing.assert_allclose(np.load(file), expected, atol=1e-12)


def test_a_cluster_that_loses_a_worker_returns_the_same_replicates():
    fit, killed = COX.fit(COX.data()), []
    expected = fit.bootstrap(640, seed=3)

    class Killer(distributed.SchedulerPlugin):
        """Once some blocks are done, it kills the worker that has just finished one, with its result."""

        finished = 0

        def transition(self, key, start, finish, *arguments, worker=None, **others):
            self.finished += finish == "memory"
            if self.finished >= 10 and finish == "memory" and not killed:
                killed.append(self.finished)
                os.kill(pids[worker], signal.SIGKILL)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = client.run(os.getpid)
        cluster.scheduler.add_plugin(Killer())
        found = fit.bootstrap(640, seed=3, client=client, progress=False)
        assert not set(pids.values()) <= set(client.run(os.getpid).values())
    assert killed == [10]
    np.testing.assert_allclose(found.params, expected.params, atol=1e-12)
    assert found.status.equals(expected.status)


def test_an_interrupt_keeps_the_replicates_that_finished(monkeypatch):
    fit, draw = COX.fit(COX.data()), Draws.ordinary

    def interrupting(self, replicate):
        if replicate == 200:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return draw(self, replicate)

    # A run in the background may have been started with interrupts ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(Draws, "ordinary", interrupting)
    with pytest.warns(UserWarning, match=r"holds the \d+ of 20,000 that had"):
        kept = fit.bootstrap(20_000, progress=False)
    monkeypatch.undo()
    signal.signal(signal.SIGINT, handler)
    assert 0 < len(kept.params) < 400
    assert kept.params.equals(fit.bootstrap(20_000).params.loc[kept.params.index])


def test_chunks_keep_to_the_memory_budget():
    """A replicate of this problem counts as 36 arrays of 144 floats."""
    problems, one = COX.fit(COX.data())._fitted.refit(1).problems, 36 * 144 * 8 / 2**30
    assert plan(problems, 1000, Budget(500, 10.5 * one, threads=8), devices=1) == (10, 1)
    assert plan(problems, 1000, Budget(None, 10.5 * one, threads=2), 1, is_anchored=True) == (6, 2)
    assert plan(problems, 1000, Budget(3, 10.5 * one, threads=8), devices=4) == (12, 3)
    assert plan(problems, 1000, Budget(None, one / 2, threads=8), devices=1) == (1, 1)
    assert plan(problems, 5, Budget(500, threads=1), devices=2) == (6, 1)


@for_each(EFRON, ZERO_INFLATED, MAL, WEIBULL)
def test_the_programs_export_for_cuda(case):
    """The other models' own tests do the same."""
    fit = case.fit(case.data())
    assert_exports_for_cuda(fit)
    if case is ZERO_INFLATED:
        assert_exports_for_cuda(fit, batched=False)
