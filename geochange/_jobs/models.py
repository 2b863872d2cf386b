"""Listing, importing and exporting models."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from geochange._errors import InputError
from geochange._extras import require
from geochange._notes import logger
from geochange._run.guard import claim_files
from geochange._types import PathLike
from geochange._zoo.find import IRMAD, find_model, named_models, stored_card
from geochange._zoo.folders import WEIGHTS, shipped_folder, user_folder
from geochange._zoo.graph import save_graph
from geochange._zoo.storage import complete_graph


def show_model(model: PathLike) -> dict[str, Any]:
    """The card of a named model or a model file, with its `path`, `sha256` and `engines`."""
    if model == IRMAD.name:
        return IRMAD.model_dump(mode="json", exclude_none=True) | {
            "path": None,
            "sha256": None,
            "engines": ["irmad"],
        }
    found = find_model(model)
    engines = ["onnx", *(["torch"] if found.weights else [])]
    files = {"path": str(found.path), "sha256": found.sha256, "engines": engines}
    return found.card.model_dump(mode="json", exclude_none=True) | files


def list_models() -> list[dict[str, Any]]:
    """The cards of all shipped and imported models, as `show_model` gives them."""
    cards = []
    for name in [*named_models(), IRMAD.name]:
        try:
            cards.append(show_model(name))
        except InputError as error:
            logger.warning("%s", error)
    return cards


def import_model(
    checkpoint: PathLike,
    out: PathLike | None = None,
    *,
    name: str | None = None,
    mean: Sequence[float] | None = None,
    std: Sequence[float] | None = None,
    gsd: float | None = None,
    classes: Sequence[str] | None = None,
    frames: int | None = None,
    overwrite: bool = False,
) -> Path:
    """Make a lasting model of a checkpoint from the authors' code, and return its file.

    Args:
        checkpoint: a .pth or .safetensors file of ChangeStar 1x96, ChangeStar2, P2V or SCDNet.
        out: a .safetensors or .onnx file to write. Without it, the model is stored under its name.
        name: the model's name; by default the checkpoint's.
        mean: replaces the family's, for values in 0..1.
        std: likewise.
        gsd: metres a pixel that it was trained on; other imagery is then resampled.
        classes: names for its classes.
        frames: P2V's frame count, which its checkpoints do not record.
        overwrite: replace an existing model.
    """
    require("torch", "torch", "Importing a checkpoint")
    from geochange._zoo.importer import import_checkpoint
    from geochange._zoo.weights import save_network

    source = Path(checkpoint)
    if not source.is_file():
        raise InputError(f"{source}: no such file. Check the path.")
    if stored_card(source):
        raise InputError(f"{source}: is a geochange model already. Give it to --model as it is.")
    name = name or source.stem
    path = _stored_path(name) if out is None else Path(out)
    if path.suffix not in (".safetensors", ".onnx"):
        path /= WEIGHTS
    claim_files([path], [source], overwrite)
    given = {"name": name, "mean": mean, "std": std, "gsd": gsd, "classes": classes}
    overrides: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    card, network = import_checkpoint(
        source, overrides | ({} if frames is None else {"settings": {"frames": frames}})
    )
    if path.suffix == ".onnx":
        from geochange._zoo.export import export_graph

        save_graph(export_graph(network, card), card, path)
    else:
        save_network(network, card, path)
    return path


def _stored_path(name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"'{name}' cannot name a model. Give --name with letters, digits and '-'.")
    if name in ("auto", IRMAD.name) or (shipped_folder() / name).is_dir():
        raise InputError(f"'{name}' is the name of a built-in model. Give another --name.")
    return user_folder() / name / WEIGHTS


def export_model(
    model: PathLike,
    out: PathLike,
    *,
    precision: str = "fp32",
    calibrate: Sequence[PathLike] = (),
    overwrite: bool = False,
) -> Path:
    """Write a model as one ONNX file with dynamic batch and size, checked against torch.

    Args:
        model: a name, a model file or a checkpoint.
        out: the .onnx file to write.
        precision: fp32, or int8 for speed on CPUs.
        calibrate: for int8, imagery like that to be processed: folders with A and B inside, or
            earlier and later rasters in turn.
        overwrite: replace `out` if it exists.
    """
    path = Path(out)
    if path.suffix != ".onnx":
        raise InputError(f"{path}: must end in .onnx. Give another name.")
    if precision not in ("fp32", "int8"):
        raise InputError(f"--precision cannot be {precision!r} here. Choose fp32 or int8.")
    if (precision == "int8") != bool(calibrate):
        raise InputError("--precision int8 and --calibrate go together. Give both or neither.")
    if model == IRMAD.name:
        raise InputError("irmad is fitted to each scene and has no graph. Name a network.")
    found = find_model(model)
    rasters = [location for location in calibrate if not Path(location).is_dir()]
    claim_files([path], [*found.files, *rasters], overwrite)
    require("onnx", "torch", "Exporting")
    from geochange._plan.int8_sample import calibration_windows

    card = found.card
    if found.weights:
        require("torch", "torch", "Exporting")
        from geochange._zoo.export import export_graph
        from geochange._zoo.weights import load_network

        graph = export_graph(load_network(found), card)
    else:
        graph = complete_graph(found.path)
    if calibrate:
        from geochange._zoo.quantise import quantise

        graph, card = quantise(graph, card, calibration_windows(found, calibrate))
    save_graph(graph, card, path)
    return path
