"""What is installed, which devices can be used, and why a GPU cannot."""

import importlib.util
import platform
from importlib import metadata
from typing import Any

import rasterio

from geochange._engines.base import Execution, usable_cores
from geochange._engines.choose import open_engine
from geochange._engines.cpu import int8_is_worthwhile
from geochange._engines.gpu import nvidia_gpus
from geochange._errors import GeochangeError
from geochange._jobs.method import BUILDING_MODEL
from geochange._zoo.find import cache_folder, find_model, user_folder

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


def diagnose() -> dict[str, Any]:
    """Each engine is really opened on each device, since a listed device may not work."""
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
    return {
        "versions": versions,
        "machine": {
            "system": platform.platform(),
            "cores": usable_cores(),
            "int8 by default": int8_is_worthwhile(),
            "gpus": [f"{gpu.name} (driver {gpu.driver})" for gpu in nvidia_gpus()],
        },
        "engines": engines,
        "folders": {"imported models": str(user_folder()), "cache": str(cache_folder())},
        "problems": problems,
    }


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
