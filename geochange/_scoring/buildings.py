"""Scores by building: the layer `buildings` against one of true statuses or grades."""

import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geochange._errors import InputError
from geochange._layers import Status
from geochange._notes import Notes
from geochange._raster import geodesy
from geochange._raster.grid import Grid, bounds_of, map_outline
from geochange._raster.vector_files import crs_beside
from geochange._results import BuildingScores, Scores
from geochange._scoring.building_layers import BuildingLayers, rows
from geochange._scoring.objects import ObjectCounts
from geochange._scoring.pixels import BinaryCounts
from geochange._types import Array
from geochange._vector.index import Index, sound

_MIN_IOU = 0.25  # a house's footprint can lie a few metres off
_NONE = "none"
_SCHEMA = """
    CREATE TABLE side (is_true, id, value, is_free DEFAULT 1, PRIMARY KEY (is_true, id));
    CREATE TABLE overlap (iou, true_id, predicted_id);
"""
_TAKE = "UPDATE side SET is_free = 0 WHERE is_true = ? AND id = ?"
_FREE = "SELECT value FROM side WHERE is_true = ? AND id = ? AND is_free"


def score_buildings(layers: BuildingLayers, grids: Sequence[Grid], notes: Notes) -> Scores:
    """`grids` are those of the results: a true building that is on none is not looked for."""
    with tempfile.TemporaryDirectory() as scratch, closing(sqlite3.connect("")) as database:
        database.executescript(_SCHEMA)
        _overlay(layers, grids, database, Path(scratch, "rows.gpkg"), notes)
        names, counts, left_out = (*layers.values, _NONE), *_confusion(layers, database)
    if not counts.any():
        raise InputError(
            f"{layers.true.path}: has no building of known {layers.field} that the results have "
            "seen. Check that they show the same place."
        )
    first_changed = len(layers.values) // 2 if layers.field == "damage" else 1
    changed = np.arange(len(names)) >= first_changed
    changed[-1] = False
    (tn, fp), (fn, tp) = (
        [int(counts[a][:, b].sum()) for b in (~changed, changed)] for a in (~changed, changed)
    )
    binary = BinaryCounts(tp=tp, fp=fp, fn=fn, tn=tn)
    true, predicted = counts.sum(1).tolist(), counts.sum(0).tolist()
    by_value = {
        name: ObjectCounts(int(counts[n, n]), predicted[n], true[n]).scores()
        for n, name in enumerate(layers.values)
        if predicted[n] or true[n]
    }
    confusion = {
        name: {other: count for other, count in zip(names, row, strict=True) if count}
        for name, row in zip(names, counts.tolist(), strict=True)
        if any(row)
    }
    accuracy = float(counts.trace() / counts.sum())
    figures: dict[str, Any] = binary.scores() | vars(binary)
    return Scores(
        **figures,
        objects=ObjectCounts(
            int(counts[:-1, :-1].sum()), sum(predicted[:-1]), sum(true[:-1])
        ).scores(),
        semantic=None,
        files=1,
        buildings=BuildingScores(layers.field, accuracy, by_value, confusion, left_out),
    )


def _overlay(
    layers: BuildingLayers,
    grids: Sequence[Grid],
    database: sqlite3.Connection,
    copy: Path,
    notes: Notes,
) -> None:
    """Enter both sides' buildings, and the pairs that overlap enough."""

    def enter(is_true: bool, ids: Array, values: Array) -> None:
        entries = ((is_true, *row) for row in zip(ids.tolist(), values.tolist(), strict=True))
        database.executemany("INSERT INTO side (is_true, id, value) VALUES (?, ?, ?)", entries)

    crs = geodesy.to_wkt(layers.predicted.crs) if layers.predicted.crs else None
    own = crs_beside(crs, layers.true.crs, layers.true.path, notes) or crs
    index, count = Index(database, "predicted"), 0
    for outlines, values in rows(layers.predicted, layers.field, layers.values, None, copy, notes):
        enter(False, index.add(sound(outlines)), values)
    imagery = shapely.STRtree([map_outline(grid, crs) for grid in grids])
    bounds = bounds_of(grids, own) if grids else None
    for outlines, values in rows(
        layers.true, layers.true_field, layers.values, bounds, copy, notes
    ):
        shapes = sound(geodesy.moved(outlines, own, crs))
        on = np.unique(imagery.query(shapes, "intersects")[0]) if grids else slice(None)
        shapes, values = shapes[on], values[on]
        ids, count = np.arange(len(shapes)) + count, count + len(shapes)
        enter(True, ids, values)
        owner, others, found = index.beside(shapes)
        common = shapely.area(shapely.intersection(shapes[owner], found))
        iou = common / (shapely.area(shapes[owner]) + shapely.area(found) - common)
        pairs = zip(*(x[iou > _MIN_IOU].tolist() for x in (iou, ids[owner], others)), strict=True)
        database.executemany("INSERT INTO overlap VALUES (?, ?, ?)", pairs)


def _confusion(layers: BuildingLayers, database: sqlite3.Connection) -> tuple[Array, int]:
    """True by predicted value, with "none" last; and how many buildings are left out."""
    none = len(layers.values)
    counts, left_out = np.zeros((none + 1, none + 1), int), 0
    new = layers.values.index(Status.NEW) if layers.field == "status" else None
    for true, predicted in _matches(database, none):
        # Whether a footprint is in the register, or in the truth, says nothing about the model.
        is_unasked = (
            layers.is_register and none in (true, predicted) and new not in (true, predicted)
        )
        if -1 in (true, predicted) or is_unasked:
            left_out += 1
        else:
            counts[true, predicted] += 1
    return counts, left_out


def _matches(database: sqlite3.Connection, none: int) -> Iterator[tuple[int, int]]:
    """Each building once, the closest pairs first."""
    for pair in database.execute("SELECT true_id, predicted_id FROM overlap ORDER BY iou DESC"):
        sides = list(zip((True, False), pair, strict=True))
        true, predicted = (database.execute(_FREE, side).fetchone() for side in sides)
        if true and predicted:
            database.executemany(_TAKE, sides)
            yield true[0], predicted[0]
    for is_true, value in database.execute("SELECT is_true, value FROM side WHERE is_free"):
        yield (value, none) if is_true else (none, value)
