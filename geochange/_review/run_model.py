"""The model that made a folder's results."""

from contextlib import suppress
from pathlib import Path

from geochange._errors import InputError
from geochange._review.results import Results
from geochange._zoo.find import IRMAD, find_model, named_models
from geochange._zoo.folders import WEIGHTS
from geochange._zoo.lineage import predecessors, weights_id
from geochange._zoo.model import Model


def run_model(results: Results, exact: bool = True) -> Model:
    """Unless it must be `exact`, one that has been retrained since will do."""
    recorded, asked = results.summary["model"], results.summary["settings"]["model"]
    names: list[str | Path] = [recorded["path"]] if recorded.get("path") else []
    names += [name for name in (asked, recorded["name"]) if name in named_models()]
    # Earlier releases recorded a path as it was typed.
    names += [path for path in (Path(asked), results.folder.parent / asked) if path.exists()]
    for name in dict.fromkeys(names):
        with suppress(InputError):
            found = find_model(name)
            for model in (found, *predecessors(found)) if exact else (found,):
                if not exact or recorded["sha256"] in (model.sha256, weights_id(model)):
                    return model
    raise InputError(
        f"{results.folder}: was made with the model {recorded.get('path') or recorded['name']}, "
        "which is gone or has changed since. Put it back, or run the same detect or batch with "
        "another --model and --overwrite, which keeps the verdicts."
    )


def tunable_model(results: Results) -> Model:
    remedy = "run the same detect or batch with --overwrite, which keeps the verdicts, and --model"
    if results.summary["model"]["name"] == IRMAD.name and not results.summary["model"]["sha256"]:
        raise InputError(
            f"{results.folder}: was made with irmad, which has no weights to fine-tune. For "
            f"imagery in visible light, {remedy} changestar2-buildings."
        )
    if (model := run_model(results)).weights is None:
        raise InputError(
            f"{model.path}: is only an ONNX graph, which cannot be fine-tuned. First {remedy} with "
            f"a model's name, or with a folder that has its {WEIGHTS}."
        )
    return model
