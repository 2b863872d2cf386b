"""Scores over objects."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import shapely

from geochange._results import ObjectScores
from geochange._scoring.pixels import ratio
from geochange._types import Array

_MIN_IOU = 0.5  # above it, an object can match one other at most
_NEAR = """
    SELECT wkb FROM truth WHERE x1 > ?1 AND y1 > ?2 AND x0 < ?3 AND y0 < ?4
    AND area > ?5 * 0.5 AND area < ?5 * 2
"""


@dataclass
class ObjectCounts:
    matched: int = 0
    predicted: int = 0
    true: int = 0

    def add(self, predicted: Iterable[Array], true: Iterable[Array]) -> None:
        """Batches of polygons of one scene. The true ones wait in a temporary spatial index."""
        with closing(sqlite3.connect("")) as database:
            database.execute(
                "CREATE VIRTUAL TABLE truth USING rtree(id, x0, x1, y0, y1, +area, +wkb)"
            )
            for polygons in true:
                self.true += len(polygons)
                rows = zip(_measures(polygons), shapely.to_wkb(polygons), strict=True)
                database.executemany(
                    "INSERT INTO truth VALUES (NULL, ?1, ?3, ?2, ?4, ?5, ?6)",
                    ((*measures, wkb) for measures, wkb in rows),
                )
            for polygons in predicted:
                self.predicted += len(polygons)
                pairs = [
                    (index, wkb)
                    for index, measures in enumerate(_measures(polygons))
                    for (wkb,) in database.execute(_NEAR, measures)
                ]
                found = polygons[[index for index, _ in pairs]]
                wanted = shapely.from_wkb(np.array([wkb for _, wkb in pairs], object))
                common = shapely.area(shapely.intersection(found, wanted))
                union = shapely.area(found) + shapely.area(wanted) - common
                self.matched += int((common > _MIN_IOU * union).sum())

    def scores(self) -> ObjectScores:
        total = self.predicted + self.true
        errors = total - 2 * self.matched
        return ObjectScores(
            ratio(self.matched, self.predicted, errors),
            ratio(self.matched, self.true, errors),
            ratio(2 * self.matched, total, errors),
            self.matched,
            self.predicted,
            self.true,
        )


def _measures(polygons: Array) -> list[list[float]]:
    return np.column_stack([shapely.bounds(polygons), shapely.area(polygons)]).tolist()  # type: ignore[no-any-return]
