import logging
import os
import subprocess
import sys
from pathlib import Path

import geopandas  # noqa: F401  before the command, run in this process, keeps it from pyogrio
import pytest
from hypothesis import HealthCheck, settings

import geochange
from tests import toys

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# The test networks are tiny: torch's threads would only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

SHARED = Path(__file__).parents[2] / "shared"


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        from geochange._engines.cuda import cuda_device_count

        if not cuda_device_count():
            pytest.skip("no CUDA GPU")


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    os.environ["GEOCHANGE_HOME"] = str(tmp_path_factory.mktemp("home"))


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    """Tests use bare file names. The CLI's log handler must not outlive its test."""
    monkeypatch.chdir(tmp_path)
    yield
    logger = logging.getLogger("geochange")
    logger.handlers, logger.propagate = [], True


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs ../shared")
    return SHARED


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """A model whose probability is the mean absolute difference of the dates."""
    return toys.difference_model(tmp_path_factory.mktemp("toy") / "toy.onnx")


@pytest.fixture(scope="session")
def blurry_toy(tmp_path_factory):
    """The same over 9 x 9 pixels, so that its result depends on where the windows lie."""
    return toys.difference_model(tmp_path_factory.mktemp("toy") / "blurry.onnx", kernel=9)


@pytest.fixture(scope="session")
def suburb(tmp_path_factory):
    return geochange.sample(tmp_path_factory.mktemp("suburb"))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("geochange._plan.plan.BLOCK", 64)
    monkeypatch.setattr("geochange._plan.plan._SMALLEST_BLOCK", 16)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command in this process; returns the exit status, stdout and stderr."""
    from geochange._cli.main import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["geochange", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def web():
    """The address of a server, on loopback, of the test's working folder."""
    command = [sys.executable, Path(__file__).with_name("range_server.py")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f"http://127.0.0.1:{server.stdout.readline().strip()}"
        server.kill()
