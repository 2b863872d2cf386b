"""Writing the layer `buildings`: the user's fields as they came, and ours after them."""

import sqlite3
import struct
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import numpy as np
import shapely

from geochange._notes import Notes
from geochange._types import Array
from geochange._vector.files import BUILDINGS, check_count, quoted, writing
from geochange._vector.source import STREAMED, TABLE

OWN_FIELDS = {
    "status": "TEXT",
    "changed_share": "REAL",
    "confidence": "REAL",
    "damage": "TEXT",
    "sheet": "TEXT",
}

_TAKEN = ("fid", "geom", "review", "review_note", "review_type", "review_damage")
_HEADER = struct.pack("<2sBBi", b"GP", 0, 1, 0)  # of a GeoPackage geometry without an envelope
_KINDS = {
    shapely.GeometryType.POLYGON: "Polygon",
    shapely.GeometryType.MULTIPOLYGON: "MultiPolygon",
}


def free_names(fields: dict[str, str], own: Iterable[str], notes: Notes) -> dict[str, str]:
    """A name that is taken, whatever its case, gets the prefix `source_`."""
    taken, names = {*_TAKEN, *own}, {}
    wanted = {name.lower() for name in fields.values()}
    for column, name in fields.items():
        free = name
        while free.lower() in taken or (free != name and free.lower() in wanted):
            free = f"source_{free}"
        taken.add(free.lower())
        names[column] = free
    if renamed := [f"{fields[c]} as {n}" for c, n in names.items() if fields[c] not in (n, "fid")]:
        notes.assume(f"Some names are taken, so the layer {BUILDINGS} has {', '.join(renamed)}.")
    return names


def add_empty_layer(path: Path, name: str) -> None:
    import pyogrio

    with writing(path):
        pyogrio.raw.write(
            path,
            np.empty(0, object),
            [],
            [],
            layer=name,
            driver="GPKG",
            geometry_type="Unknown",
            layer_options={"SPATIAL_INDEX": "NO"},
        )


def write_layer(
    path: Path,
    crs: str | None,
    copy: Path,
    fields: dict[str, str],
    own: list[str],
    batches: Iterable[tuple[Array, Array, dict[str, Array]]],
    about: dict[str, str],
) -> None:
    """Joins batches of row numbers, outlines and `own` columns to the `fields` of `copy`.

    The user's values never pass through Python, so each keeps its type.
    """
    import pyogrio

    kinds: set[int] = set()
    has_z, count = False, 0
    add_empty_layer(copy, "verdict")
    with closing(sqlite3.connect(copy)) as database, database:
        for column in ("footprint INTEGER", *(f"{name} {OWN_FIELDS[name]}" for name in own)):
            database.execute(f"ALTER TABLE verdict ADD {column}")
        for footprints, outlines, columns in batches:
            kinds.update(np.unique(shapely.get_type_id(outlines)).tolist())
            has_z, count = has_z or shapely.has_z(outlines).any(), count + len(outlines)
            blobs = (_HEADER + wkb for wkb in shapely.to_wkb(outlines, flavor="iso"))
            database.executemany(
                f"INSERT INTO verdict VALUES (NULL, ?, ?{', ?' * len(own)})",
                zip(blobs, footprints.tolist(), *(columns[n].tolist() for n in own), strict=True),
            )
    kind = _KINDS.get(max(kinds, default=shapely.GeometryType.POLYGON)) if len(kinds) < 2 else None
    chosen = [f"r.{quoted(column)} AS {quoted(name)}" for column, name in fields.items()]
    sql = (
        f"SELECT v.geom, {', '.join([*chosen, *(f'v.{name}' for name in own)])} "
        f"FROM verdict v LEFT JOIN {TABLE} r ON r.fid = v.footprint ORDER BY v.fid"
    )
    with writing(path), pyogrio.open_arrow(copy, sql=sql, **STREAMED) as (meta, stream):
        pyogrio.write_arrow(
            stream, path, BUILDINGS, "GPKG", geometry_name=meta["geometry_name"], crs=crs,
            geometry_type=f"{kind}{' Z' * bool(has_z)}" if kind else "Unknown",
            layer_metadata={"GEOCHANGE_FORMAT": "1", **about},
        )  # fmt: skip
    check_count(path, BUILDINGS, count)
