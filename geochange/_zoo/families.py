"""The authors' model families: how each is recognised, and what its tensors' shapes say."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from geochange._zoo import spellings

Shapes = Mapping[str, tuple[int, ...]]  # under our names

_IMAGENET = {"mean": [0.485, 0.456, 0.406], "std": [0.229, 0.224, 0.225]}
_UNIT_RANGE = {"mean": [0.0] * 3, "std": [1.0] * 3}

# The labels of the two data sets that SCDNet's code trains on, known by their class count.
_SCDNET_CLASSES = {
    6: {
        "classes": ["water", "ground", "low vegetation", "tree", "building", "playground"],
        "colours": ["#0000ff", "#808080", "#008000", "#00ff00", "#800000", "#ff0000"],
    },
    5: {
        "classes": ["artificial", "agricultural", "forest", "wetland", "water"],
        "colours": ["#b22222", "#eeee00", "#228b22", "#008b8b", "#0000ff"],
    },
}


@dataclass(frozen=True)
class Family:
    """Attributes:
    marker: matches some key of this family's checkpoints and none of another's.
    describe: the card's entries for a network of these shapes.
    """

    architecture: str
    marker: str
    rules: spellings.Rules
    describe: Callable[[Shapes], dict[str, Any]]


def _count(shapes: Shapes, prefix: str) -> int:
    """How many numbered children the module `prefix` has."""
    return len({m[1] for key in shapes if (m := re.search(rf"{re.escape(prefix)}\.(\d+)\.", key))})


def _backbone(shapes: Shapes) -> str:
    if any("backbone.stages.0.embed" in key for key in shapes):
        return "mit-b1"
    if _count(shapes, "backbone.stages.0.0.body") == 3:
        return "resnet50"
    return "resnet34" if _count(shapes, "backbone.stages.0") == 3 else "resnet18"


def _numbered(count: int) -> dict[str, Any]:
    return {"classes": [f"class {number + 1}" for number in range(count)]}


def _farseg(shapes: Shapes) -> dict[str, Any]:
    width, farseg_width = shapes["extractor.branches.0.layers.0.conv.weight"][:2]
    return {"backbone": _backbone(shapes), "width": width, "farseg_width": farseg_width}


def _changestar(shapes: Shapes) -> dict[str, Any]:
    return {"settings": _farseg(shapes), "window": 512, "stride": 384} | _IMAGENET


def _changestar2(shapes: Shapes) -> dict[str, Any]:
    difference = "batch" if "mixin.tdn.norm.running_mean" in shapes else "sample"
    settings = _farseg(shapes) | {
        "extractor": "farseg",
        "head_width": shapes["mixin.tsn.entry.conv.weight"][0],
        "swap_layers": _count(shapes, "mixin.tsn.body"),
        "difference": difference if any(".tdn." in key for key in shapes) else "off",
        "difference_blocks": _count(shapes, "mixin.tdn.blocks"),
        "both_orders": False,
    }
    count = shapes["classifier.weight"][0]
    classes = {"classes": ["object"]} if count == 1 else _numbered(count)
    return {"settings": settings, "window": 512, "stride": 384} | _IMAGENET | classes


def _p2v(shapes: Shapes) -> dict[str, Any]:
    settings = {
        "temporal_width": shapes["temporal.stem.conv.weight"][0],
        "spatial_widths": [shapes[f"spatial.{n}.entry.conv.weight"][0] for n in range(3)],
        "decoder_widths": [shapes[f"decoder.{n}.entry.conv.weight"][0] for n in range(4)],
    }
    return {"settings": settings, "window": 256, "stride": 192} | _UNIT_RANGE


def _scdnet(shapes: Shapes) -> dict[str, Any]:
    outputs, head_width = shapes["head.classifier.weight"][:2]
    settings = {
        "backbone": _backbone(shapes),
        "decoder_widths": [shapes[f"decoder.{n}.up.weight"][1] for n in range(4)],
        "head_width": head_width,
        "deep_supervision": False,
    }
    classes = _SCDNET_CLASSES.get(outputs - 1) or _numbered(outputs - 1)
    return {"settings": settings, "window": 512, "stride": 384} | _UNIT_RANGE | classes


FAMILIES = (
    Family("changestar2", r"changemixin\.", spellings.CHANGESTAR2, _changestar2),
    Family("changestar", r"encoder\.(fpn|fsr|dec)\.", spellings.CHANGESTAR, _changestar),
    Family("p2v", r"encoder_[vp]\.", spellings.P2V, _p2v),
    Family("scdnet", r"feat_Extactor\.", spellings.SCDNET, _scdnet),
)
