"""Regions as map features, and the sums over them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from geochange._types import Array
from geochange._vector.regions import PIXELS, Regions


@dataclass(frozen=True)
class Shaping:
    """What is done to polygons, in square metres and metres."""

    min_area: float = 0
    simplify: float = 0
    regularize: bool = False


@dataclass(frozen=True)
class Features:
    """Polygons, a column for each attribute, and the regions that they were made from."""

    polygons: Array
    columns: dict[str, Array]
    traced: Regions

    def __getitem__(self, index: Array) -> "Features":
        columns = {name: column[index] for name, column in self.columns.items()}
        return Features(self.polygons[index], columns, self.traced[index])

    def with_columns(self, **columns: Array) -> "Features":
        return replace(self, columns=self.columns | columns)

    @classmethod
    def joined(cls, parts: Sequence["Features"]) -> "Features":
        columns = {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns}
        traced = Regions.joined([part.traced for part in parts])
        return cls(np.concatenate([part.polygons for part in parts]), columns, traced)


@dataclass
class Totals:
    """Sums over all changed pixels, also those of polygons that were too small to keep.

    The counters are keyed by `Regions.keys`.
    """

    has_area: bool
    polygons: int = 0
    pixels: Counter[int] = field(default_factory=Counter)
    area: dict[int, float] = field(default_factory=dict)
    by_type: Counter[str] = field(default_factory=Counter)

    def add_regions(self, features: Features) -> Features:
        regions, area = features.traced, features.columns["area_m2"]
        for key in np.unique(regions.keys).tolist():
            chosen = regions.keys == key
            self.pixels[key] += int(regions.sums[chosen, PIXELS].sum())
            self.area[key] = self.area.get(key, 0) + float(area[chosen].sum())
        return features

    def add_polygons(self, features: Features) -> Features:
        self.polygons += len(features.polygons)
        self.by_type.update(features.columns["change_type"])
        return features
