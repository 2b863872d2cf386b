"""Reading a recipe from its file, with what it inherits from its starting model."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from geochange._errors import InputError
from geochange._schema import explain
from geochange._training.recipe import Recipe
from geochange._zoo.find import find_model
from geochange._zoo.model import Model

_INHERITED = {
    *("bands", "mean", "std", "gsd", "window", "stride", "blend", "min_area", "simplify"),
    *("classes", "colours", "object_class", "grades"),
}


def named_model(name: str, root: Path, key: str = "optimiser.start_from") -> Model:
    """The model that a recipe in the folder `root` names under `key`."""
    try:
        return find_model(root / name if (root / name).exists() else name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _inherit(content: dict[str, Any], path: Path, parent: Model | None) -> dict[str, Any]:
    """A recipe without a network takes it, and its card's defaults, from its starting model."""
    optimiser, own = content.get("optimiser"), content.get("card", {})
    name = optimiser.get("start_from") if isinstance(optimiser, dict) else None
    if "network" in content or not isinstance(name, str) or not isinstance(own, dict):
        return content
    card = (parent or named_model(name, path.parent)).card
    inherited = card.model_dump(include=_INHERITED, exclude_none=True)
    if "bands" in own:  # bands that the model knows keep their normalisation
        for key in ("mean", "std"):
            known = dict(zip(card.bands, inherited[key], strict=True))
            bands = own["bands"] if isinstance(own["bands"], list) else []
            inherited[key] = [known.get(str(band), inherited[key][0]) for band in bands]
    for key in ("colours", "object_class") if "classes" in own else ():
        inherited.pop(key, None)
    network = {"architecture": card.architecture} | (card.settings or {})
    return content | {"network": network, "card": inherited | own}


def read_recipe(path: Path, parent: Model | None = None) -> Recipe:
    """Parse and check a recipe. Every mistake names its key.

    `parent` stands in for the model that `optimiser.start_from` names.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this recipe ({error.strerror}). Check the path."
        ) from error
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        content = tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
        return Recipe.model_validate(_inherit(content, path, parent))
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML ({error}). Correct that line.") from error
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}. See docs/training.md for the keys.") from error
