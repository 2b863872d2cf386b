"""The changes that a person should look at first."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geochange._vector.features import Features

_COUNT = 12  # of each kind


@dataclass(frozen=True)
class Highlight:
    """A polygon of the layer.

    Attributes:
        fid: its feature id there.
        size: what it is ranked by: its area in square metres, or else in the layer's units.
    """

    fid: int
    polygon: shapely.Polygon
    size: float
    attributes: dict[str, Any]


class Highlights:
    """Keeps the largest and the least certain of the features that pass by."""

    def __init__(self) -> None:
        self.largest: list[Highlight] = []
        self.least_certain: list[Highlight] = []
        self._seen = 0

    def watch(self, features: Features) -> Features:
        columns = features.columns
        sizes = np.where(
            np.isnan(columns["area_m2"]), shapely.area(features.polygons), columns["area_m2"]
        )

        def first(order: Any) -> list[Highlight]:
            return [
                Highlight(
                    self._seen + index + 1,
                    features.polygons[index],
                    sizes[index],
                    {name: column[index] for name, column in columns.items()},
                )
                for index in order[:_COUNT].tolist()
            ]

        largest = self.largest + first(np.argsort(-sizes, kind="stable"))
        doubtful = self.least_certain + first(np.lexsort([-sizes, columns["confidence"]]))
        self.largest = sorted(largest, key=lambda h: -h.size)[:_COUNT]
        self.least_certain = sorted(doubtful, key=lambda h: (h.attributes["confidence"], -h.size))[
            :_COUNT
        ]
        self._seen += len(sizes)
        return features
