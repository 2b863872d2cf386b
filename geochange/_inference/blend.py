"""Averaging the predictions of overlapping windows."""

from collections.abc import Iterable

from geochange._box import Box
from geochange._inference.lattice import Lattice
from geochange._types import Floats


def blend(
    lattice: Lattice, box: Box, predictions: Iterable[tuple[Box, Floats]], total: Floats
) -> Floats:
    """Fill `total` with the weighted mean over `box`, from each window's planes x H x W prediction.

    Windows that are left out count as zero. Given in the lattice's order, they add up to the same
    bits whichever box a pixel is computed in.
    """
    total.fill(0)
    for window, prediction in predictions:
        part = window & box
        shared = [part]
        if (own := lattice.unshared(window) & part).area:
            total[:, *own.within(box)] = prediction[:, *own.within(window)]
            shared = part.around(own)
        for piece in shared:
            weighted = prediction[:, *piece.within(window)] * lattice.weights(window, piece)
            total[:, *piece.within(box)] += weighted
    return total
