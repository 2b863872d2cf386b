import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import geochange
from geochange import InputError
from geochange._engines.base import Execution
from geochange._plan.detectors import Network
from geochange._run.worker import WorkerSetup, probe
from geochange._zoo.find import find_model
from tests.scenes import cut_into_sheets, pair, polygons, read, write


@pytest.fixture
def cluster():
    """A real scheduler and two worker processes, on loopback."""
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            LocalCluster(
                n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", protocol="tcp"
            )
        )
        address = scheduler.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        command += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [
            stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            for _ in range(2)
        ]
        for worker in workers:
            stack.callback(worker.kill)
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_a_cluster_that_loses_a_worker_gives_the_single_process_result(
    cluster, blurry_toy, small_blocks
):
    address, workers = cluster
    pre, post, _ = pair(240, 240)
    cut_into_sheets("2019", pre, 40, 2019), cut_into_sheets("2023", post, 40, 2023)
    options = {"model": blurry_toy, "window": 48}
    whole = geochange.detect(write("a.tif", pre), write("b.tif", post), "whole", **options)
    spread = geochange.detect("a.tif", "b.tif", "spread", scheduler=address, **options)
    np.testing.assert_array_equal(read(spread.probability), read(whole.probability))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            geochange.batch, "2019", "2023", "cluster", scheduler=address, **options
        )
        while not running.done() and len(list(Path("cluster/sheets").glob("*"))) < 4:
            time.sleep(0.01)
        workers[0].kill()
        assert not running.done(), running.result()
        result = running.result()
    assert not result.failed
    np.testing.assert_array_equal(read("cluster/change.vrt"), read(whole.change))
    first, second = (sorted(polygons(r).normalize().to_wkt()) for r in (result, whole))
    assert first == second


def test_a_scheduler_that_cannot_be_reached_is_one_error(toy):
    pre, post, _ = pair()
    with pytest.raises(InputError, match="dask scheduler"):
        geochange.detect(
            write("a.tif", pre), write("b.tif", post), model=toy, scheduler="nonsense://127.0.0.1"
        )


def test_a_worker_that_is_installed_elsewhere_finds_its_own_copy_of_a_shipped_model():
    model = find_model("changestar2-buildings")
    there = Path("/elsewhere", *model.path.parts[-2:])
    model = replace(model, path=there, onnx=there, int8=None)
    wanted = Execution(device="cpu", precision="int8")
    assert probe(WorkerSetup("same", Network(model), wanted, 1)).precision == "int8"
    with pytest.raises(InputError, match="one release on all machines"):
        probe(WorkerSetup("other", Network(replace(model, sha256="0")), wanted, 1))
