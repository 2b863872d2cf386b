"""A decided result, as the arrays that its rasters hold."""

from dataclasses import dataclass

from geochange._types import Array, Bytes

NODATA = 255
APPEARED, REMOVED, CHANGED = 1, 2, 3
CHANGE_TYPES = {APPEARED: "appeared", REMOVED: "removed", CHANGED: "changed"}


@dataclass(frozen=True)
class Layers:
    """H x W arrays. Each is NODATA where either date is missing.

    Attributes:
        change: 0 or 1.
        probability: percent.
        direction: 0 where unchanged, else a key of CHANGE_TYPES.
        before: 0 where unchanged, else the class, counted from 1. Semantic models only.
        after: likewise.
    """

    change: Bytes
    probability: Bytes | None = None
    direction: Bytes | None = None
    before: Bytes | None = None
    after: Bytes | None = None

    def cut(self, index: tuple[slice, slice]) -> "Layers":
        present = {name: layer for name, layer in vars(self).items() if layer is not None}
        return Layers(**{name: layer[index].copy() for name, layer in present.items()})


def scattered(blank: Bytes, where: Array, values: Array) -> Bytes:
    """A layer that is `blank` but for `values` at the flat indices `where`."""
    layer = blank.copy()
    layer.ravel()[where] = values  # twice as quick as `put`
    return layer
