import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes.studies import estimation_study, replicate
from ndar_bayes.studies.design import Design
from tests.reference import DGP1

NETWORK = ndar.Network.random(20, 0)


def study(replications=60, **options):
    return estimation_study(NETWORK, DGP1, 80, replications, progressbar=False, **options)


def assert_same(first, second):
    # Under Numba 0.61, kernels that a process has just compiled round differently from cached ones.
    pd.testing.assert_frame_equal(first, second, rtol=1e-10, atol=1e-13)


@pytest.mark.slow
def test_a_part_of_the_paper_is_reproduced():
    result = replicate(150, quick=True, workers=1, progressbar=False)
    gaps = result.gaps
    assert (len(result.estimation), len(result.order_selection)) == (30, 6)
    # A fresh network moves the standard errors of its own terms; the others it leaves alone.
    own = gaps.loc["asd"].query("parameter in ['beta[1]', 'omega', 'psi[1]']")
    assert own["gap"].abs().max() < 0.1
    for measure in ("coverage", "exact"):
        part = gaps.loc[measure]
        error = np.sqrt(0.06 * 0.94 * (1 / 150 + 1 / 1000))
        assert part["gap"].abs().max() < 4.5 * error
        assert abs(part["gap"].mean()) < 4.5 * error / np.sqrt(6)


def test_the_table_summarises_the_records():
    result = study(workers=1)
    rows = result.records.query("parameter == 'beta[1]'")
    found = result.table.loc["sandwich", "beta[1]"]
    assert len(rows) == 60
    assert found["bias"] == pytest.approx(rows["estimate"].mean() + 0.1)
    assert found["esd"] == pytest.approx(np.std(rows["estimate"]))
    assert found["coverage"] == pytest.approx(
        np.mean(np.abs(rows["estimate"] + 0.1) < 1.959964 * rows["std_err"])
    )


def test_workers_do_not_change_results():
    assert_same(study(workers=2).records, study(workers=1).records)


def test_failures_are_counted(monkeypatch):
    original = Design.replicate
    monkeypatch.setattr(
        Design, "replicate", lambda self, n: original(self, n) if n % 10 else {"sandwich": "Broke."}
    )
    with pytest.warns(ndar.NDARWarning, match="6 replications failed.*Broke"):
        result = study(workers=1)
    assert set(result.table["failed"]) == {6}
    monkeypatch.undo()
    with pytest.raises(ndar.NDARError, match="Every replication failed.*overflowed"):
        estimation_study(NETWORK, {"omega": 1, "psi[1]": 900}, 50, 3, workers=1)


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    path, original, calls = tmp_path / "progress.jsonl", Design.replicate, []

    def interrupted(self, number):
        calls.append(number)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return original(self, number)

    monkeypatch.setattr(Design, "replicate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study(workers=1, checkpoint=path)
    with path.open("a") as file:
        file.write('[0, 25, {"sandw')
    resumed = study(workers=1, checkpoint=path)
    assert calls[40:] == list(range(25, 60))
    pd.testing.assert_frame_equal(resumed.table, study(workers=1).table, check_exact=True)
    with pytest.raises(ndar.NDARError, match="not a checkpoint of this study"):
        study(random_seed=1, checkpoint=path)


def test_a_foreign_file_is_not_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(ndar.NDARError, match="not a checkpoint"):
        study(checkpoint=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "precious"


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += [
        "--nthreads=1",
        "--no-nanny",
        "--no-dashboard",
        "--host=127.0.0.1",
        "--dashboard-address=127.0.0.1:0",
    ]
    workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in "ab"]
    path, lines_at_kill = tmp_path / "progress.jsonl", []

    def kill_once_under_way():
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and not (path.exists() and path.stat().st_size > 20_000):
            time.sleep(0.01)
        workers[0].kill()
        lines_at_kill.append(path.read_text().count("\n"))

    try:
        with distributed.Client(cluster) as client:
            client.wait_for_workers(2, timeout=120)
        killer = threading.Thread(target=kill_once_under_way)
        killer.start()
        result = study(800, scheduler=cluster.scheduler_address, checkpoint=path)
        killer.join()
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
        cluster.close()
    assert 1 < lines_at_kill[0] < 750
    assert_same(result.records, study(800, workers=1).records)
