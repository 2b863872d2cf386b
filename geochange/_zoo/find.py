"""Finding a model by name or path."""

import os
from dataclasses import replace
from pathlib import Path

from safetensors import SafetensorError, safe_open

from geochange._errors import InputError
from geochange._extras import require
from geochange._files import sha256
from geochange._types import PathLike
from geochange._zoo.card import METADATA_KEY, Card, parse_card
from geochange._zoo.folders import GRAPH, INT8_GRAPH, WEIGHTS, shipped_folder, user_folder
from geochange._zoo.graph import read_onnx
from geochange._zoo.model import Model

GENERATOR, GENERATOR_ARCHITECTURE = "generator.safetensors", "changen"

IRMAD = Card(
    format=1,
    name="irmad",
    description="Any spectral change, in any bands at any resolution; needs no weights",
    bands=["any"],
    mean=[0],
    std=[1],
    window=512,
    stride=512,
    multiple=1,
    terms="Apache-2.0",
)


def named_models() -> dict[str, Path]:
    """Each name's folder. A user's model keeps its name even if a later release ships it too."""
    return {
        folder.name: folder
        for root in (shipped_folder(), user_folder())
        for folder in sorted(root.glob("*"))
        if (folder / GRAPH).is_file() or (folder / WEIGHTS).is_file()
    }


def find_model(name: PathLike) -> Model:
    """A shipped or imported model, a model folder, or an ONNX, safetensors or checkpoint file."""
    named = named_models()
    path = (named.get(name, Path(name)) if isinstance(name, str) else Path(name)).absolute()
    if path.is_dir():
        return _from_folder(path)
    if not path.is_file():
        raise InputError(
            f"{name}: is neither a file nor a known model. Choose from "
            f"{', '.join([*named, IRMAD.name])}, or give the path of a model file."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: permission denied. Make the file readable.")
    if path.suffix.lower() == ".onnx":
        return read_onnx(path)
    return _from_weights(path)


def _from_folder(folder: Path) -> Model:
    graph, int8, weights = (
        path if (path := folder / name).is_file() else None for name in (GRAPH, INT8_GRAPH, WEIGHTS)
    )
    if graph:
        return replace(read_onnx(graph), int8=int8, weights=weights)
    if weights or (folder / GENERATOR).is_file():
        return _from_weights(weights or folder / GENERATOR)
    raise InputError(f"{folder}: holds neither {GRAPH} nor {WEIGHTS}. Name a model file.")


def stored_card(path: Path) -> Card | None:
    """The card of a safetensors file; None for a checkpoint from other code."""
    if path.suffix.lower() != ".safetensors":
        return None
    try:
        with safe_open(path, "np") as file:
            text = (file.metadata() or {}).get(METADATA_KEY)
    except SafetensorError as error:
        raise InputError(
            f"{path}: is not a whole safetensors file ({error}). Copy it again."
        ) from error
    return None if text is None else parse_card(text, path)


def _from_weights(path: Path) -> Model:
    card = stored_card(path)
    if card is None:
        require("torch", "torch", f"{path}: reading a checkpoint")
        from geochange._zoo.importer import import_checkpoint

        card = import_checkpoint(path)[0]
    if card.architecture == GENERATOR_ARCHITECTURE:
        raise InputError(
            f"{path}: is a generator, not a detector. Give it to geochange synthesize."
        )
    return Model(card, path, sha256(path), weights=path)
