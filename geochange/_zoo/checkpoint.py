"""Reading the tensors of a checkpoint without running any code in it."""

import pickle
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy._core.multiarray import scalar
from safetensors.torch import load_file

from geochange._errors import InputError

Tensors = dict[str, torch.Tensor]

# CDLab stores its best F1 as a NumPy float64, whose constructor NumPy 1 and 2 name differently.
_ALLOWED: list[Any] = [
    (scalar, "numpy.core.multiarray.scalar"),
    (scalar, "numpy._core.multiarray.scalar"),
    np.dtype,
    np.dtypes.Float64DType,
]
_CONTAINERS = ("model", "state_dict")
_WRAPPERS = re.compile(r"^((module|_orig_mod)\.)+")


def read_tensors(path: Path) -> Tensors:
    """The state dict in `path`, without the prefixes that parallel and compiled models add."""
    content = load_file(path) if path.suffix.lower() == ".safetensors" else _unpickle(path)
    if isinstance(content, Mapping):
        content = next(
            (content[k] for k in _CONTAINERS if isinstance(content.get(k), Mapping)), content
        )
    if not (
        isinstance(content, Mapping)
        and content
        and all(isinstance(k, str) and isinstance(v, torch.Tensor) for k, v in content.items())
    ):
        raise InputError(
            f"{path}: holds no state dict, bare or under 'model' or 'state_dict'. "
            "Save it with torch.save(network.state_dict(), path)."
        )
    return {_WRAPPERS.sub("", key): value for key, value in content.items()}


def _unpickle(path: Path) -> object:
    try:
        with torch.serialization.safe_globals(_ALLOWED), warnings.catch_warnings(action="ignore"):
            return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged file can fail in any way
        needed = re.search(r"GLOBAL ([\w.]+)", str(error))
        if needed and isinstance(error, pickle.UnpicklingError):
            raise InputError(
                f"{path}: is refused, because loading it would run code ({needed[1]}). If you "
                "trust it, save its state dict alone with torch.save(network.state_dict(), path)."
            ) from error
        raise InputError(
            f"{path}: is not a readable torch checkpoint. Copy it again, or give an .onnx, "
            ".safetensors or .pth model."
        ) from error
