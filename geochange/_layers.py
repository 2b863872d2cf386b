"""A decided result, as the arrays that its rasters hold."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

from geochange._types import Array, Bytes

NODATA = 255
APPEARED, REMOVED, CHANGED = 1, 2, 3
CHANGE_TYPES = {APPEARED: "appeared", REMOVED: "removed", CHANGED: "changed"}


class Gap(IntEnum):
    """Why ground cannot be seen. Where several hold, the highest counts. Block files keep these."""

    NO_DATA = 1
    HAZE = 2
    CIRRUS = 3
    CLOUD_SHADOW = 4
    CLOUD = 5
    COLLAR = 6
    MASK = 7


class Status(StrEnum):
    """Of a row of the layer `buildings`."""

    UNCHANGED = "unchanged"
    REMOVED = "removed"
    EXTENDED = "extended"
    ALTERED = "altered"
    BUILT = "built"
    NEW = "new"
    NOT_SEEN = "not seen"


@dataclass(frozen=True)
class Layers:
    """H x W arrays. Each is NODATA where either date is missing.

    Attributes:
        change: 0 or 1.
        probability: percent.
        direction: 0 where unchanged, else a key of CHANGE_TYPES.
        before: 0 where unchanged, else the class, counted from 1. Semantic models only.
        after: likewise.
        roofs: 1 for a building at the earlier date, plus 2 for one at the later. Only on request.
        damage: 0 outside the earlier date's buildings, else the grade, counted from 1.
        grades: the likeliest grade, also where the model sees no building.
    """

    change: Bytes
    probability: Bytes | None = None
    direction: Bytes | None = None
    before: Bytes | None = None
    after: Bytes | None = None
    roofs: Bytes | None = None
    damage: Bytes | None = None
    grades: Bytes | None = None

    def cut(self, index: tuple[slice, slice]) -> "Layers":
        present = {name: layer for name, layer in vars(self).items() if layer is not None}
        return Layers(**{name: layer[index].copy() for name, layer in present.items()})


@dataclass(frozen=True)
class Block:
    """A block's layers and 2 x 3 x h x w thumbnails, or the one value of an empty block.

    `unseen` counts its pixels by `Gap`, and `looked` the valid ones that a screen let through.
    """

    layers: Layers | int
    thumbnails: Bytes | None = None
    unseen: Array | None = None
    looked: int = 0


def scattered(blank: Bytes, where: Array, values: Array) -> Bytes:
    """A layer that is `blank` but for `values` at the flat indices `where`."""
    layer = blank.copy()
    layer.ravel()[where] = values  # twice as quick as `put`
    return layer
