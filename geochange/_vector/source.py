"""A user's layer of polygons with its attributes, which may be far larger than memory."""

import hashlib
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geochange._errors import InputError
from geochange._extras import require
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.dependencies import files_behind, local_file, local_version
from geochange._raster.remote import lasting_address
from geochange._raster.vector_files import is_kml, not_polygons, reading_vectors, vector_file
from geochange._types import Array, PathLike
from geochange._vector.files import existing_parts
from geochange._vector.index import BATCH

TABLE = "rows"
# Times pass as text, so that each keeps its zone or its lack of one.
STREAMED = {"batch_size": BATCH, "use_pyarrow": False, "datetime_as_string": True}

Bounds = tuple[float, float, float, float]

_PREFERRED = "buildings"
_PARQUET = (".parquet", ".geoparquet")
_CSV_OPTIONS = {"GEOM_POSSIBLE_NAMES": "wkt,geom,geometry,the_geom", "KEEP_GEOM_COLUMNS": "NO"}


@dataclass(frozen=True)
class VectorLayer:
    """Attributes:
    path: as the user named it; `file` is what GDAL opens.
    names: one layer's, or those of a KML file's folders.
    crs: as it is declared.
    """

    path: str
    file: str
    names: tuple[str, ...]
    crs: str | None
    fields: tuple[str, ...]

    @cached_property
    def version(self) -> str:
        """Differs once the file is edited or replaced, but not if it is moved."""
        if gdal.is_remote(self.path):
            known: list[object] = [lasting_address(self.path)]
        else:
            path = Path(local_file(self.path) or self.path)
            parts = [*path.glob("*")] if path.is_dir() else existing_parts(path)
            parts += map(Path, files_behind(self.path) if path.suffix.lower() == ".vrt" else ())
            known = [local_version(str(part)) for part in sorted(parts) if part.is_file()]
        return hashlib.sha256(repr([known, self.names]).encode()).hexdigest()[:20]

    def copy(self, target: Path, bounds: Bounds | None, notes: Notes) -> dict[str, str]:
        """Stream at least the rows within `bounds` into `TABLE` of a new GeoPackage.

        Returns the name of each field by its column there, since names may clash.
        """
        for encoding in self._encodings():
            target.unlink(missing_ok=True)
            with reading_vectors(self.path):
                try:
                    fields = self._stream(target, bounds, encoding)
                except UnicodeError:
                    continue
            with closing(sqlite3.connect(target)) as database:
                if not _is_text_sound(database):
                    continue
                columns = [name for _, name, *_ in database.execute(f"PRAGMA table_info({TABLE})")]
            if encoding not in (None, "UTF-8"):
                notes.warn(f"has no .cpg file, so its text is read as {encoding}.", self.path)
            parts = {name: re.fullmatch(r"c(\d+)(.*)", name, re.S) for name in columns}
            return {name: fields[int(part[1])] + part[2] for name, part in parts.items() if part}
        raise InputError(
            f"{self.path}: its text is not in UTF-8, or not in the encoding that it declares. "
            "Save it as UTF-8, or as a GeoPackage."
        )

    def _encodings(self) -> tuple[str | None, ...]:
        """A shapefile need not say which it has."""
        if self.file.lower().endswith(_PARQUET):
            return (None,)
        info = _info(self.file, self.names[0])
        is_open = info["driver"] == "ESRI Shapefile" and info["encoding"] != "UTF-8"
        return ("UTF-8", "CP1252") if is_open else (None,)

    def _stream(self, target: Path, bounds: Bounds | None, encoding: str | None) -> list[str]:
        import pyogrio

        if self.file.lower().endswith(_PARQUET):
            from geochange._vector.parquet import read_geoparquet

            _write(read_geoparquet(self.file, bounds), "geometry", target)
            return list(self.fields)
        fields: list[str] = []
        for name in self.names:
            own = _fields(_info(self.file, name, encoding))
            fresh = [field for field in own if field not in fields]
            fields += fresh
            if target.exists():
                with closing(sqlite3.connect(target)) as database:
                    for field in fresh:
                        database.execute(f"ALTER TABLE {TABLE} ADD c{fields.index(field)} TEXT")
            chosen = ", ".join(f"{_quoted(field)} AS c{fields.index(field)}" for field in own)
            sql = f"SELECT {chosen or '*'} FROM {_quoted(name)}"
            with pyogrio.open_arrow(
                self.file, sql=sql, sql_dialect="OGRSQL", bbox=bounds, encoding=encoding,
                **STREAMED, **_open_options(self.file),
            ) as (meta, stream):  # fmt: skip
                _write(stream, meta["geometry_name"] or "wkb_geometry", target)
        return fields

    def polygons(self, copy: Path, notes: Notes) -> Iterator[tuple[Array, Array]]:
        """Batches of row numbers and geometries from its copy. Curves become short lines."""
        import pyogrio

        with closing(sqlite3.connect(copy)) as database:
            (last,) = database.execute(f"SELECT max(fid) FROM {TABLE}").fetchone()
        for start in range(0, (last or -1) + 1, BATCH):
            with reading_vectors(self.path):
                _, ids, wkb, _ = pyogrio.raw.read(
                    copy, columns=[], return_fids=True,
                    where=f"fid >= {start} AND fid < {start + BATCH}",
                )  # fmt: skip
                geometries = shapely.from_wkb(wkb, on_invalid="fix")
            present = ~shapely.is_missing(geometries) & ~shapely.is_empty(geometries)
            areas = present & (shapely.get_dimensions(geometries) == 2)
            if (present != areas).any():
                if not is_kml(self.file):
                    raise not_polygons(self.path)
                notes.warn("its points and lines are left out.", self.path)
            yield np.asarray(ids)[areas], geometries[areas]


def open_layer(location: PathLike, name: str | None, remedy: str) -> VectorLayer:
    """The layer `name`, the only one with polygons, or that of buildings.

    `remedy` tells the user how to choose among several.
    """
    path = os.fspath(location)
    with reading_vectors(path):
        import pyogrio

        if (file := vector_file(path)).lower().endswith(_PARQUET):
            require("pyarrow", "parquet", "Reading GeoParquet")
            from geochange._vector.parquet import describe_geoparquet

            return VectorLayer(path, file, (), *describe_geoparquet(file))
        kinds = dict(pyogrio.list_layers(file).tolist())
        if _open_options(file):
            kinds = {layer: _info(file, layer)["geometry_type"] for layer in kinds}
        names = _chosen(path, {k: v for k, v in kinds.items() if v}, name, is_kml(file), remedy)
        info = _info(file, names[0])
        return VectorLayer(path, file, names, info["crs"], tuple(_fields(info)))


def _chosen(
    path: str, kinds: dict[str, str], name: str | None, take_all: bool, remedy: str
) -> tuple[str, ...]:
    if not kinds:
        raise InputError(f"{path}: has no geometries. Give a layer of polygons.")
    if name is not None and name not in kinds:
        raise InputError(f"{path}: has no layer '{name}'. Choose from {', '.join(kinds)}.")
    names = [
        layer
        for layer, kind in kinds.items()
        if name in (None, layer) and not re.search("Point|LineString", kind)
    ]
    if not names:
        raise not_polygons(path)
    if len(names) == 1 or take_all:
        return tuple(names)
    if preferred := [layer for layer in names if layer.lower() == _PREFERRED]:
        return (preferred[0],)
    raise InputError(f"{path}: has {len(names)} layers of polygons ({', '.join(names)}). {remedy}")


def _open_options(file: str) -> dict[str, str]:
    return _CSV_OPTIONS if file.lower().endswith(".csv") else {}


def _info(file: str, layer: str, encoding: str | None = None) -> Any:
    import pyogrio

    return pyogrio.read_info(file, layer, encoding=encoding, **_open_options(file))


def _fields(info: Any) -> list[str]:
    """With the table's key, by which its owner may know a building."""
    key, fields = info["fid_column"], info["fields"].tolist()
    return [key] * bool(key and key not in fields) + fields  # type: ignore[no-any-return]


def _quoted(name: str) -> str:
    """For OGR's own SQL."""
    return '"{}"'.format(re.sub(r'(["\\])', r"\\\1", name))


def _write(stream: Any, geometry: str, target: Path) -> None:
    import pyogrio

    pyogrio.write_arrow(
        stream, target, TABLE, "GPKG", geometry_name=geometry, geometry_type="Unknown",
        append=target.exists(), layer_options={"SPATIAL_INDEX": "NO"},
    )  # fmt: skip


def _is_text_sound(database: sqlite3.Connection) -> bool:
    try:
        rows = database.execute(f"SELECT * FROM {TABLE}")
        while rows.fetchmany(BATCH):
            pass
    except (sqlite3.OperationalError, UnicodeError):  # from decoding
        return False
    return True
