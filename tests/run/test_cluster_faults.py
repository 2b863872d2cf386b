"""Workers are threads of this process here, so that a test can make one of them unfit."""

import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import LocalCluster, get_worker

import geochange
from geochange import InputError, RunError
from geochange._plan.settings import Settings
from geochange._run import cluster as clusters
from geochange._run import worker
from geochange._run.run import Run
from geochange._run.runners import open_runner
from tests.scenes import cut_into_sheets, pair, read

PRE, POST, TRUTH = pair(120, 120)


@pytest.fixture
def cluster():
    cut_into_sheets("2019", PRE, 24, 2019), cut_into_sheets("2023", POST, 24, 2023)
    with LocalCluster(
        n_workers=2, threads_per_worker=2, processes=False, host="127.0.0.1", protocol="tcp",
        dashboard_address="127.0.0.1:0", silence_logs=50,
    ) as made:  # fmt: skip
        yield made


def batch(model, cluster):
    return geochange.batch("2019", "2023", model=model, scheduler=cluster.scheduler_address)


def test_a_worker_uses_its_cores_and_frees_the_model(toy, cluster, monkeypatch):
    lanes, predictor = [], worker._predictor
    monkeypatch.setattr(worker, "usable_cores", lambda: 8)
    monkeypatch.setattr(
        worker, "_predictor", lambda *a: lanes.append((made := predictor(*a)).lanes) or made
    )
    batch(toy, cluster)
    assert set(lanes) == {2} and worker._loaded.cache_info().currsize == 0


@pytest.mark.parametrize("error", [InputError("no such driver"), OSError(28, "No space left")])
def test_an_unfit_worker_is_set_aside_and_its_work_redone(toy, cluster, monkeypatch, caplog, error):
    def compute(*arguments):
        if get_worker().name == 1:
            raise error
        return worker.compute_blocks(*arguments)

    monkeypatch.setattr("geochange._survey.sheets.compute_blocks", compute)
    assert not batch(toy, cluster).failed and caplog.text.count("is set aside") == 1
    np.testing.assert_array_equal(read("changes/change.vrt"), TRUTH)


def test_a_damaged_sheet_is_not_blamed_on_a_worker(toy, cluster, caplog):
    os.truncate("2023/dop_1_1_2023.tif", 1000)
    assert list(batch(toy, cluster).failed) == ["dop_1_1_2019"] and "set aside" not in caplog.text


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_cluster_that_is_gone_stops_the_run_resumably(toy, cluster, monkeypatch, caplog, lost):
    replace = Run.replace

    def replace_and_lose(*arguments):
        replace(*arguments)
        if lost == "workers":
            cluster.scale(0)
        else:
            cluster.sync(cluster.scheduler.close)
            cluster.shutdown_scheduler = False  # or closing the cluster waits for it

    with (
        monkeypatch.context() as patch,
        pytest.raises(RunError, match="run the same command") as caught,
    ):
        patch.setattr("geochange._run.cluster.PATIENCE", 1)
        patch.setattr("geochange._run.cluster._CONNECT_SECONDS", 1)
        patch.setattr(Run, "replace", replace_and_lose)
        batch(toy, cluster)
    assert ("no usable worker for 1 s" if lost == "workers" else "stopped answering") in str(
        caught.value
    )
    assert 0 < geochange.batch("2019", "2023", model=toy).summary["computed_sheets"] < 25


def test_a_result_that_dies_with_its_worker_is_computed_again(toy, cluster, monkeypatch):
    fetch, closed = clusters._outcome, []

    def lose_and_fetch(future):
        if isinstance(fetch(future), Path) and not closed:
            (holder,) = future.client.who_has([future])[future.key]
            closed.extend(w for w in cluster.workers.values() if w.address == holder)
            cluster.sync(closed[0].close)
        return fetch(future)

    monkeypatch.setattr(clusters, "_FETCH_SECONDS", 1)
    monkeypatch.setattr(clusters, "_outcome", lose_and_fetch)
    assert not batch(toy, cluster).failed and closed
    np.testing.assert_array_equal(read("changes/change.vrt"), TRUTH)


def test_windows_has_a_limit_on_processes(toy, monkeypatch):
    monkeypatch.setattr("geochange._run.runners.sys", SimpleNamespace(platform="win32"))
    with pytest.raises(InputError, match="above 61"), open_runner(Settings(workers=62)):
        pass
