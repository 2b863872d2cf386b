import pytest

import geochange
from tests import toys
from tests.buildings import town


@pytest.fixture(scope="session")
def roofs(tmp_path_factory):
    return toys.building_model(tmp_path_factory.mktemp("toy") / "roofs.onnx")


@pytest.fixture
def check(roofs):
    """Runs `detect` on the town with a register: a file's name, or a frame to write first."""
    town.write_dates()

    def run(register, **options):
        if not isinstance(register, str):
            register.to_file("register.gpkg")
            register = "register.gpkg"
        options = {"model": roofs, "overwrite": True} | options
        return geochange.detect("pre.tif", "post.tif", footprints=register, **options)

    return run
