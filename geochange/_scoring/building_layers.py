"""The two layers of a comparison by building: which they are, and their rows."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geochange._errors import InputError
from geochange._layers import Status
from geochange._notes import Notes
from geochange._raster.vector_files import is_vector, reading_vectors
from geochange._types import Array
from geochange._vector.files import BUILDINGS
from geochange._vector.source import TABLE, Bounds, VectorLayer, open_layer

GRADES = ("intact", "minor", "major", "destroyed")

_XBD = ("no-damage", "minor-damage", "major-damage", "destroyed")
_SPELLINGS = {
    spelling: grade
    for number, (grade, xbd) in enumerate(zip(GRADES, _XBD, strict=True), 1)
    for spelling in (xbd, str(number), f"{number}.0")
}
_UNKNOWN = ("", "none", "nan", "un-classified", "255", "255.0", Status.NOT_SEEN)
_REMEDY = "Export the one with the true values to a file of its own."


@dataclass(frozen=True)
class BuildingLayers:
    """Attributes:
    field: `damage` or `status`; `true_field` is as the truth spells it.
    values: those that the field may have, from no change to the worst.
    is_register: whether the predicted rows are a user's footprints, and not the model's.
    """

    predicted: VectorLayer
    true: VectorLayer
    field: str
    true_field: str
    values: tuple[str, ...]
    is_register: bool


def find_building_layers(prediction: str, truth: str, notes: Notes) -> BuildingLayers | None:
    """None unless the results have the layer, and the truth a field that they have too."""
    import pyogrio

    path = os.path.join(prediction, "changes.gpkg") if os.path.isdir(prediction) else prediction
    if not (path.lower().endswith(".gpkg") and os.path.isfile(path) and is_vector(truth)):
        return None
    with reading_vectors(path):
        if BUILDINGS not in pyogrio.list_layers(path)[:, 0]:
            return None
        about = pyogrio.read_info(path, BUILDINGS)["layer_metadata"] or {}
    predicted, true = open_layer(path, BUILDINGS, ""), open_layer(truth, None, _REMEDY)
    spelt = {name.lower(): name for name in true.fields}
    grades = tuple(json.loads(about.get("GEOCHANGE_GRADES", "[]")))
    is_register = about.get("GEOCHANGE_BUILDINGS") != "model"
    if grades and (name := spelt.get("damage") or spelt.get("subtype")):
        return BuildingLayers(predicted, true, "damage", name, grades, is_register)
    if name := spelt.get("status"):
        statuses = tuple(str(status) for status in Status if status != Status.NOT_SEEN)
        return BuildingLayers(predicted, true, "status", name, statuses, is_register)
    if "damage" in spelt:
        raise InputError(
            f"{truth}: has grades of damage, and {prediction} has none. Run a model that grades "
            "damage, or give a field 'status'."
        )
    notes.assume("has no field 'status' or 'damage', so its polygons are taken as change.", truth)
    return None


def rows(
    layer: VectorLayer,
    field: str,
    values: tuple[str, ...],
    bounds: Bounds | None,
    copy: Path,
    notes: Notes,
) -> Iterator[tuple[Array, Array]]:
    """Batches of outlines, and the index of each one's value; -1 if it is unknown."""
    columns = {name: column for column, name in layer.copy(copy, bounds, notes).items()}
    known = {value.lower(): index for index, value in enumerate(values)}
    known |= {other: known[grade] for other, grade in _SPELLINGS.items() if values == GRADES}
    known |= dict.fromkeys(_UNKNOWN, -1)
    query = f"SELECT {columns[field]} FROM {TABLE} WHERE fid = ?"
    with closing(sqlite3.connect(copy)) as database:
        for ids, outlines in layer.polygons(copy, notes):
            found = (database.execute(query, (n,)).fetchone()[0] for n in ids.tolist())
            texts = [str(value).strip().lower().replace("_", " ") for value in found]
            if odd := set(texts) - known.keys():
                raise InputError(
                    f"{layer.path}: its field '{field}' has the value '{min(odd)}'. Use "
                    f"{', '.join(values)}, and leave it empty where it is unknown."
                )
            yield outlines, np.array([known[text] for text in texts], int)
