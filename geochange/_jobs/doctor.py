"""What is installed, which devices can be used, and why a GPU cannot."""

import importlib.util
import platform
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from geochange._engines.base import Execution, usable_cores
from geochange._engines.choose import open_engine
from geochange._engines.cpu import int8_is_worthwhile
from geochange._engines.gpu import nvidia_gpus
from geochange._engines.timing import megapixels_a_second
from geochange._errors import GeochangeError
from geochange._jobs.detect import detect
from geochange._jobs.evaluate import evaluate
from geochange._jobs.sample import sample
from geochange._plan.detectors import BUILDING_MODEL
from geochange._zoo.find import find_model
from geochange._zoo.folders import cache_folder, user_folder

_AGREEMENT = 0.97  # F1
_PACKAGES = (
    "geochange",
    "rasterio",
    "shapely",
    "pyogrio",
    "onnxruntime-gpu",
    "onnxruntime",
    "torch",
    "distributed",
)


def diagnose(check: bool = False) -> dict[str, Any]:
    """Each engine is really opened on each device, since a listed device may not work.

    `check` also runs the sample on each that opens.
    """
    versions = {"python": platform.python_version(), "gdal": rasterio.__gdal_version__}
    versions |= {name: found for name in _PACKAGES if (found := _version(name))}
    problems = []
    if {"onnxruntime", "onnxruntime-gpu"} <= versions.keys():
        problems.append(
            "onnxruntime and onnxruntime-gpu are both installed, and share one folder. "
            "Uninstall both, then install one."
        )
    devices = {"onnx": ("cpu", "cuda"), "torch": ("cpu", "cuda", "mps")}
    engines = {
        f"{e} on {d}": _trial(e, d)
        for e in devices
        for d in devices[e]
        if d != "mps" or platform.system() == "Darwin"
    }
    if importlib.util.find_spec("torch") is None:
        engines = {k: v for k, v in engines.items() if k.startswith("onnx")}
        engines["torch"] = "not installed; only checkpoints and training need it (extra 'torch')"
    checks = (
        _check([name for name, state in engines.items() if state.startswith("works")], problems)
        if check
        else {}
    )
    return {
        "versions": versions,
        "machine": {
            "system": platform.platform(),
            "cores": usable_cores(),
            "int8 by default": int8_is_worthwhile(),
            "gpus": [f"{gpu.name} (driver {gpu.driver})" for gpu in nvidia_gpus()],
        },
        "engines": engines,
        **({"checks": checks} if check else {}),
        "folders": {"imported models": str(user_folder()), "cache": str(cache_folder())},
        "problems": problems,
    }


def _check(names: list[str], problems: list[str]) -> dict[str, str]:
    model, checks = find_model(BUILDING_MODEL), {}
    shape = 2, len(model.card.bands), *model.input_shape(model.card.window or 256)
    pre, post = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        scene = sample(folder)

        def run(out: str, **options: Any) -> Path:
            return detect(
                scene.pre, scene.post, Path(folder, out), model=BUILDING_MODEL, **options
            ).change

        expected = run("expected", engine="onnx", device="cpu", precision="fp32")
        for name in names:
            engine, _, device = name.split()
            try:
                f1 = evaluate(run(name, engine=engine, device=device), expected).f1
                opened = open_engine(model, Execution(engine, device), usable_cores())
                rate = megapixels_a_second(opened, pre, post, 1)
                checks[name] = f"F1 {f1:.3f} against the CPU in fp32; {rate:.1f} Mpx/s"
            except GeochangeError as error:
                f1, checks[name] = 0, f"failed: {error}"
            if f1 < _AGREEMENT:
                problems.append(f"{name} does not give the CPU's result. Use another --device.")
    return checks


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _trial(engine: str, device: str) -> str:
    try:
        opened = open_engine(find_model(BUILDING_MODEL), Execution(engine, device), 1)
    except GeochangeError as error:
        reason = str(error).removeprefix(f"--device {device}: ").partition(", or use --device")[0]
        return f"not usable: {reason}"
    return f"works, in {opened.execution.precision}"
