"""Where models are kept, and the names of their files."""

import os
from pathlib import Path

import platformdirs

GRAPH, INT8_GRAPH, WEIGHTS = "model.onnx", "model.int8.onnx", "model.safetensors"


def shipped_folder() -> Path:
    """Inside the package in a wheel; beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "_models" if (package / "_models").is_dir() else package.parent / "models"


def user_folder() -> Path:
    home = os.environ.get("GEOCHANGE_HOME")
    return (Path(home) if home else platformdirs.user_data_path("geochange", False)) / "models"


def cache_folder() -> Path:
    home = os.environ.get("GEOCHANGE_HOME")
    return Path(home) / "cache" if home else platformdirs.user_cache_path("geochange", False)
