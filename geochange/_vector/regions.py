"""Connected regions of change, many at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from geochange._types import Array

# Columns of `Regions.sums`. All add up when pieces of a region are joined.
PIXELS, PERCENT, VOTES = 0, 1, slice(2, 5)


@dataclass(frozen=True)
class Regions:
    """Attributes:
    polygons: N valid polygons in pixel coordinates, whose corners are whole numbers.
    keys: 256 * class before + class after; 1 where there are no classes.
    sums: N x 5: pixels, their percentages, and the pixels of each change type.
    """

    polygons: Array
    keys: Array
    sums: Array

    def __len__(self) -> int:
        return len(self.polygons)

    def __getitem__(self, index: Array) -> "Regions":
        return Regions(self.polygons[index], self.keys[index], self.sums[index])

    @classmethod
    def joined(cls, parts: Sequence["Regions"]) -> "Regions":
        return cls(
            np.concatenate([part.polygons for part in parts]),
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part.sums for part in parts]),
        )


def vertex_count(polygons: Array) -> int:
    return int(shapely.get_num_coordinates(polygons).sum())
