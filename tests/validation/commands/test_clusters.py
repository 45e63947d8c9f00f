"""A local Dask cluster, on the loopback address, gives the bits of a run without it."""

import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
from small_studies import ball, saved

from validation import load_result, solve
from validation.cli import main


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:
        yield client


def test_a_run_through_the_scheduler_has_the_same_bits(client, tmp_path):
    study = saved(ball(drive={"voltage": "z + y^2"}), tmp_path / "s.toml")
    words = ["--level", "0", "--paths", "100000", "--map-paths", "0", "--no-pictures", "-o", str(tmp_path / "out")]
    assert main(["run", study, *words, "--scheduler", client.scheduler.address]) in (0, 3)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 2
    result = load_result(tmp_path / "out")
    assert np.array_equal(result["pimc"]["currents"], solve(study, "pimc", paths=100_000)["currents"])
    assert np.array_equal(result["bem"]["currents"], solve(study, "bem", level=0)["currents"])


def test_a_worker_killed_halfway_changes_no_bit(client):
    def executed(dask_worker):
        return dask_worker.state.executed_count

    victim, pid = next(iter(client.run(os.getpid).items()))
    before, finished, killed = client.run(executed)[victim], threading.Event(), []

    def kill_when_busy():
        while not finished.is_set() and not killed:
            if client.run(executed, workers=[victim])[victim] > before + 3:
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                killed.append(pid)
            time.sleep(0.01)

    killer = threading.Thread(target=kill_when_busy)
    killer.start()
    try:
        spread = solve(ball(), "pimc", paths=8_000_000, executor=client)
    finally:
        finished.set()
        killer.join()
    assert killed
    assert np.array_equal(spread["currents"], solve(ball(), "pimc", paths=8_000_000)["currents"])


def test_a_missing_extra_names_its_install_command(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["solve", "ball8", "--scheduler", "unused", "-o", str(tmp_path)]) == 2
    assert "pip install '.[dask]'" in capsys.readouterr().err
