"""Store a trained model in models/, each weight once. geochange/_zoo/storage.py reads the result.

Usage: python -m tools.ship NAME [--trained FOLDER --calibrate FOLDER ...]

The card's settings come from models/NAME/recipe.toml. Without --trained, only model.onnx is
written anew. Whatever alters that file needs a line in geochange/_zoo/lineage.py.
"""

import argparse
import json
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
from onnx import numpy_helper
from onnx.helper import make_node
from safetensors.numpy import load_file, save

import geochange
from geochange._files import sha256
from geochange._networks.base import ChangeNetwork
from geochange._networks.dinov2 import DinoV2
from geochange._training.recipe_file import read_recipe
from geochange._types import Array
from geochange._zoo import storage
from geochange._zoo.card import METADATA_KEY, Card
from geochange._zoo.export import export_graph
from geochange._zoo.find import find_model
from geochange._zoo.folders import GRAPH, INT8_GRAPH, WEIGHTS, shipped_folder
from geochange._zoo.graph import save_graph
from geochange._zoo.matrices import quantise_matrices
from geochange._zoo.storage import ROUNDED, SCALE
from geochange._zoo.weights import load_network, save_network

_SHARED = shipped_folder() / storage.SHARED_FOLDER / "dinov2-small.safetensors"
_LEVELS = 64  # on each side of zero, as ONNX Runtime rounds to 7 bits
_KERNEL_BITS = 9  # significant ones
_LEAST_LINKED = 256  # bytes; shape inference reads smaller tensors, and needs them in the graph


def ship(folder: Path, trained: Path | None, calibrate: Sequence[Path]) -> None:
    model = find_model(trained or folder / WEIGHTS)
    recipe = read_recipe(folder / "recipe.toml")
    stated = recipe.model_card().model_dump(include={"name", *recipe.card})
    card, network = model.card.model_copy(update=stated), load_network(model)
    has_transformer = any(isinstance(part, DinoV2) for part in network.modules())
    if trained:
        _shorten_kernels(network)
        (_save_rounded if has_transformer else save_network)(network, card, folder / WEIGHTS)
    network = load_network(find_model(folder / WEIGHTS))
    graph = export_graph(network, card, fold=False)
    if has_transformer:
        _transpose_matrices(graph)
        small = card.model_copy(update={"precision": "int8", "scores": None})
        _save_linked(quantise_matrices(graph), small, folder / INT8_GRAPH)
    _save_linked(graph, card, folder / GRAPH)
    if trained and not has_transformer:
        (int8 := folder / INT8_GRAPH).unlink(missing_ok=True)
        geochange.export_model(folder, int8, precision="int8", calibrate=calibrate)


def _shorten_kernels(network: ChangeNetwork) -> None:
    """Round the trained convolutions, whose last bits are noise that a wheel cannot compress."""
    for parameter in network.parameters():
        if parameter.requires_grad and parameter.ndim > 2:
            fraction, exponent = parameter.data.frexp()
            parameter.data = (fraction * 2**_KERNEL_BITS).round().ldexp(exponent - _KERNEL_BITS)


def _save_rounded(network: ChangeNetwork, card: Card, path: Path) -> None:
    prefix = next(name for name, part in network.named_modules() if isinstance(part, DinoV2))
    fixed = {name for name, value in network.named_parameters() if not value.requires_grad}
    own: dict[str, Array] = {}
    shared: dict[str, Array] = {}
    for key, tensor in network.state_dict().items():
        target, value = shared if key in fixed else own, tensor.contiguous().numpy()
        if key.startswith(prefix) and value.ndim == 2:
            target[key + SCALE] = scale = np.abs(value).max(1) / _LEVELS
            target[key + ROUNDED] = np.round(value.T / scale).astype(np.int8, order="C")
        else:
            target[key] = value
    if not _SHARED.exists():
        _SHARED.parent.mkdir(exist_ok=True)
        _SHARED.write_bytes(save(shared))
    stored = load_file(_SHARED)
    if any(not np.array_equal(stored[key], value) for key, value in shared.items()):
        raise SystemExit(f"The fixed layers are not those in {_SHARED}. Give them another file.")
    header = json.dumps({"format": storage.FORMAT, "shared": _SHARED.name})
    path.write_bytes(save(own, {METADATA_KEY: card.to_json(), storage.STORAGE_KEY: header}))


def _transpose_matrices(graph: onnx.ModelProto) -> None:
    """Store the matrices as the products take them."""
    stored = {tensor.name: tensor for tensor in graph.graph.initializer}
    for node in [n for n in graph.graph.node if n.op_type == "Transpose" and n.input[0] in stored]:
        tensor = stored[node.input[0]]
        tensor.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(tensor).T, node.output[0]))
        graph.graph.node.remove(node)


def _save_linked(graph: onnx.ModelProto, card: Card, path: Path) -> None:
    """Replace each initialiser by the place where the weights' files hold its bytes."""
    weights = path.with_name(WEIGHTS)
    files = [file for file in (weights, storage.shared_file(weights)) if file]
    _expand_rounded(graph, {k: v for file in files for k, v in load_file(file).items()})
    places = {content: place for file in files for content, place in _places(file).items()}
    for tensor in graph.graph.initializer:
        content = numpy_helper.to_array(tensor).tobytes()
        if len(content) >= _LEAST_LINKED and content in places:
            link = onnx.TensorProto(name=tensor.name, dims=tensor.dims, data_type=tensor.data_type)
            link.data_location = onnx.TensorProto.EXTERNAL
            for key, value in places[content].items():
                link.external_data.add(key=key, value=str(value))
            tensor.CopyFrom(link)
    save_graph(graph, card, path, {storage.DIGEST_KEY: " ".join(map(sha256, files))})


def _expand_rounded(graph: onnx.ModelProto, stored: dict[str, Array]) -> None:
    """Compute each float matrix from its bytes and scales; the runtime does so once, at loading."""
    keys = [key.removesuffix(ROUNDED) for key in stored if key.endswith(ROUNDED)]
    matrices = {(stored[key + ROUNDED] * stored[key + SCALE]).tobytes(): key for key in keys}
    body = graph.graph
    for tensor in list(body.initializer):
        if key := matrices.get(tensor.raw_data):
            parts = key + ROUNDED, key + SCALE
            body.node.insert(0, make_node("Mul", [key, parts[1]], [tensor.name]))
            body.node.insert(0, make_node("Cast", parts[:1], [key], to=onnx.TensorProto.FLOAT))
            body.initializer.remove(tensor)
            body.initializer.extend(numpy_helper.from_array(stored[n], n) for n in parts)


def _places(path: Path) -> dict[bytes, dict[str, object]]:
    """Where a safetensors file has each tensor's bytes."""
    content = path.read_bytes()
    start = 8 + int.from_bytes(content[:8], "little")
    entries = json.loads(content[8:start])
    spans = [entry["data_offsets"] for key, entry in entries.items() if key != "__metadata__"]
    return {
        content[start + a : start + b]: {
            "location": path.name,
            "offset": start + a,
            "length": b - a,
        }
        for a, b in spans
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("--trained", type=Path, help="the folder that geochange train wrote")
    parser.add_argument("--calibrate", type=Path, nargs="+", default=[], help="for int8")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("geochange").setLevel(logging.INFO)
    ship(shipped_folder() / arguments.name, arguments.trained, arguments.calibrate)
