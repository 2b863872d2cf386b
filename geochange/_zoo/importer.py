"""Turning a checkpoint from the authors' code into a network and a card."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from geochange._errors import InputError
from geochange._networks.base import ChangeNetwork, M
from geochange._networks.catalog import build_network, complete_settings
from geochange._schema import explain
from geochange._zoo.card import FORMAT, Card
from geochange._zoo.checkpoint import Tensors, read_tensors
from geochange._zoo.families import FAMILIES, Family
from geochange._zoo.spellings import respell, unspell

_KEYS_SHOWN = 5


def import_checkpoint(
    path: Path, overrides: Mapping[str, Any] | None = None
) -> tuple[Card, ChangeNetwork]:
    """`overrides` replace card entries; its `settings` add to those that the shapes give."""
    tensors = read_tensors(path)
    family = _family_of(tensors, path)
    original = {name: key for key in tensors if (name := respell(key, family.rules))}
    renamed = {name: tensors[key] for name, key in original.items()}
    try:
        found = family.describe({name: tuple(value.shape) for name, value in renamed.items()})
    except (LookupError, ValueError) as error:
        key = unspell(str(error.args[0]), original, family.rules)
        raise InputError(
            f"{path}: looks like {family.architecture} but lacks a usable {key}. "
            "Check that it is a whole checkpoint from the authors' code."
        ) from error
    overrides = dict(overrides or {})
    settings = complete_settings(
        family.architecture, found["settings"] | overrides.pop("settings", {})
    )
    classes = len(found.get("classes", []))
    if len(overrides.get("classes", [None] * classes)) != classes:
        raise InputError(f"--classes: {path} has {classes} classes. Give that many names.")
    network = build_network(family.architecture, settings.model_dump(), 3, classes)
    entries = {"format": FORMAT, "name": path.stem, "bands": ["red", "green", "blue"]} | found
    entries |= {"architecture": family.architecture, "settings": settings.model_dump(mode="json")}
    try:
        card = Card.model_validate(entries | {"multiple": network.multiple} | overrides)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}. Correct that option.") from error
    missing = network.state_dict().keys() - original.keys()
    original |= {name: unspell(name, original, family.rules) for name in missing}
    return card, fill_network(network, renamed, path, original)


def _family_of(tensors: Tensors, path: Path) -> Family:
    for family in FAMILIES:
        if any(re.match(family.marker, key) for key in tensors):
            return family
    raise InputError(
        f"{path}: its keys ({_listed(list(tensors))}) are not those of ChangeStar 1x96, "
        "ChangeStar2, P2V or SCDNet. Export other networks to ONNX (see docs/formats.md)."
    )


def fill_network(
    network: M, tensors: Tensors, path: Path, spelled: Mapping[str, str] | None = None
) -> M:
    """Load exactly the network's tensors. A mismatch names the keys as `spelled` has them."""
    own, spelled = network.state_dict(), spelled or {}
    problems = {
        "missing": [k for k in own if k not in tensors and not k.endswith("num_batches_tracked")],
        "unexpected": [k for k in tensors if k not in own],
        "of the wrong shape": [k for k in own if k in tensors and own[k].shape != tensors[k].shape],
    }
    if any(problems.values()):
        found = "; ".join(
            f"{kind}: {_listed([spelled.get(k, k) for k in keys])}"
            for kind, keys in problems.items()
            if keys
        )
        raise InputError(
            f"{path}: does not fit {type(network).__name__} ({found}). Check that it is a whole "
            "checkpoint of the unmodified network."
        )
    network.load_state_dict(own | tensors)
    return network.eval()


def _listed(keys: list[str]) -> str:
    more = f" and {len(keys) - _KEYS_SHOWN} more" if len(keys) > _KEYS_SHOWN else ""
    return ", ".join(keys[:_KEYS_SHOWN]) + more
