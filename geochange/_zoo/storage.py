"""Reading shipped models, which store each weight once. tools/ship.py writes them.

Their graphs hold no weights, but point into `model.safetensors`. A transformer's matrices are
there as bytes and scales, and its fixed layers are in a file that several models share.
"""

import json
import tempfile
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import load_file

from geochange._errors import InputError
from geochange._ort import ort, quiet_options
from geochange._types import Array
from geochange._zoo.folders import GRAPH, INT8_GRAPH, WEIGHTS, shipped_folder

if TYPE_CHECKING:
    import onnx

FORMAT = 1
STORAGE_KEY = "geochange.storage"  # in the weights' metadata: the format, and the shared file
DIGEST_KEY = "geochange.weights"  # in a graph's, so that its hash stands for the weights too
ROUNDED, SCALE = ":rounded", ":scale"  # inputs x outputs of int8, and a factor for each output
SHARED_FOLDER = "shared"


def shared_file(path: Path) -> Path | None:
    """The file with the rest of the weights, for one of a model folder's files."""
    try:
        with safe_open(path.with_name(WEIGHTS) if _is_graph(path) else path, "np") as file:
            text = (file.metadata() or {}).get(STORAGE_KEY)
    except (OSError, SafetensorError):
        return None
    if text is None:
        return None
    storage = json.loads(text)
    if storage["format"] > FORMAT:
        raise InputError(f"{path}: was stored by a newer geochange. Upgrade to use it.")
    shared = shipped_folder() / SHARED_FOLDER / Path(storage["shared"]).name
    if not shared.is_file():
        raise InputError(f"{path}: needs {shared}, which is missing. Install geochange again.")
    return shared


def _is_graph(path: Path) -> bool:
    return path.name in (GRAPH, INT8_GRAPH)


def unpacked_tensors(path: Path) -> dict[str, Array]:
    """All tensors of a safetensors file that has a shared part, as the network has them."""
    shared = shared_file(path)
    stored = load_file(path) | (load_file(shared) if shared else {})
    tensors = {key: value for key, value in stored.items() if not key.endswith((ROUNDED, SCALE))}
    for key in [key.removesuffix(ROUNDED) for key in stored if key.endswith(ROUNDED)]:
        tensors[key] = (stored[key + ROUNDED] * stored[key + SCALE]).T
    return tensors


def session_options(graph: Path) -> ort.SessionOptions:
    """Options with which ONNX Runtime finds all of the graph's weights."""
    options = quiet_options()
    if _is_graph(graph) and (shared := shared_file(graph)):
        files = [graph.with_name(WEIGHTS), shared]  # the runtime looks only in the graph's folder
        contents = [_content(file, file.stat().st_mtime_ns) for file in files]
        options.add_external_initializers_from_files_in_memory(
            [file.name for file in files], contents, [len(content) for content in contents]
        )
    return options


@cache  # it must outlive the sessions
def _content(path: Path, modified: int) -> Array:
    return np.memmap(path, np.uint8, "r")


def complete_graph(path: Path) -> "onnx.ModelProto":
    """The graph with its weights inside, as an export from torch has them."""
    import onnx
    from onnx.external_data_helper import load_external_data_for_tensor

    graph = onnx.load(path, load_external_data=False)
    if all(entry.key != DIGEST_KEY for entry in graph.metadata_props):
        return onnx.load(path)
    shared = shared_file(path)
    for tensor in graph.graph.initializer:
        if tensor.external_data:
            file = shared if shared and tensor.external_data[0].value == shared.name else path
            load_external_data_for_tensor(tensor, str(file.parent))
            tensor.ClearField("external_data")
            tensor.ClearField("data_location")
    # Normalisations are folded into their convolutions: half precision cannot hold their variances.
    options = quiet_options()
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_ENABLE_BASIC
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder) / GRAPH)
        ort.InferenceSession(graph.SerializeToString(), options, ["CPUExecutionProvider"])
        folded = onnx.load(options.optimized_model_filepath)
    del folded.opset_import[:]  # the runtime lists all domains that it knows
    folded.opset_import.extend(graph.opset_import)
    return folded
