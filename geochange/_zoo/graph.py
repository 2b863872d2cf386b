"""ONNX files with their cards, checked against the model format."""

from pathlib import Path
from typing import Any

from geochange._errors import InputError
from geochange._files import atomic, sha256
from geochange._ort import ORT_ERRORS, ort
from geochange._zoo.card import METADATA_KEY, Card, parse_card
from geochange._zoo.folders import WEIGHTS
from geochange._zoo.model import Model
from geochange._zoo.storage import session_options


def read_onnx(path: Path) -> Model:
    options = session_options(path)
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = 1
    try:
        session = ort.InferenceSession(path, options, ["CPUExecutionProvider"])
    except ORT_ERRORS as error:
        if WEIGHTS in str(error):
            raise InputError(
                f"{path}: its weights are in {WEIGHTS}, which is not whole beside it. Copy the "
                "model's folder, or make one complete file with 'geochange models export'."
            ) from error
        raise InputError(
            f"{path}: is not a usable ONNX model ({' '.join(str(error).split())}). "
            "Copy or export it again."
        ) from error
    card = parse_card(session.get_modelmeta().custom_metadata_map.get(METADATA_KEY), path)
    inputs = {node.name: node for node in session.get_inputs()}
    outputs = {node.name: node for node in session.get_outputs()}
    if problem := _format_problem(inputs, outputs, card):
        raise InputError(f"{path}: {problem}. Export it as docs/formats.md describes.")
    batch, _, height, width = (
        n if isinstance(n, int) else None for n in inputs["pre"].shape or [None] * 4
    )
    return Model(
        _with_graph_classes(card, outputs, path),
        path,
        sha256(path),
        onnx=path,
        fixed_shape=(height, width) if height and width else None,
        fixed_batch=batch,
    )


def save_graph(graph: Any, card: Card, path: Path, more: dict[str, str] | None = None) -> None:
    """Write an `onnx.ModelProto` with its card, and any `more` metadata."""
    del graph.metadata_props[:]
    for key, value in ({METADATA_KEY: card.to_json()} | (more or {})).items():
        graph.metadata_props.add(key=key, value=value)
    with atomic(path) as partial:
        partial.write_bytes(graph.SerializeToString())


def _format_problem(inputs: dict[str, Any], outputs: dict[str, Any], card: Card) -> str | None:
    if inputs.keys() != {"pre", "post"}:
        return f"its inputs are {', '.join(inputs)}, not pre and post"
    if "change" not in outputs:
        return f"its outputs are {', '.join(outputs)}, and none is named change"
    if card.grades and (missing := {"pre_classes", "post_classes", "grades"} - outputs.keys()):
        return f"its card lists grades, but it has no output {min(missing)}"
    for name, node in inputs.items():
        if node.type != ("tensor(uint8)" if card.input == "uint8" else "tensor(float)"):
            return f"input {name} is {node.type}, not {card.input}"
        if node.shape and len(node.shape) != 4:
            return f"input {name} is not N x C x H x W"
        if node.shape and isinstance(node.shape[1], int) and node.shape[1] != len(card.bands):
            return f"input {name} takes {node.shape[1]} bands, but the card lists {len(card.bands)}"
    return None


def _with_graph_classes(card: Card, outputs: dict[str, Any], path: Path) -> Card:
    """Class names are optional, and mean nothing without class outputs."""
    if not {"pre_classes", "post_classes"} <= outputs.keys():
        return card.model_copy(update={"classes": [], "colours": [], "object_class": None})
    if card.classes:
        return card
    shape = outputs["pre_classes"].shape
    if len(shape) != 4 or not isinstance(shape[1], int):
        raise InputError(
            f"{path}: has class outputs of unknown size. List its classes in the card."
        )
    return card.model_copy(update={"classes": [f"class {n + 1}" for n in range(shape[1])]})
