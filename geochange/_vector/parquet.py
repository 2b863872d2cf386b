"""GeoParquet with WKB geometries, batch by batch."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from pyproj import CRS

from geochange._errors import InputError
from geochange._vector.index import BATCH


def write_geoparquet(stream: Any, geometry: str, kind: str, crs: str | None, path: Path) -> None:
    """From an Arrow stream whose column `geometry` holds WKB."""
    batches = pa.RecordBatchReader.from_stream(stream)
    column = {
        "encoding": "WKB",
        "geometry_types": [] if kind == "Unknown" else [kind],
        "crs": CRS.from_user_input(crs).to_json_dict() if crs else None,
    }
    geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    fields = [
        pa.field("geometry", pa.binary()) if f.name == geometry else f for f in batches.schema
    ]
    schema = pa.schema(fields, {"geo": json.dumps(geo)})
    with pq.ParquetWriter(path, schema) as writer:
        for batch in batches:
            writer.write_batch(pa.record_batch(batch.columns, schema=schema))


def describe_geoparquet(path: str) -> tuple[str | None, tuple[str, ...]]:
    """Its CRS and its fields."""
    _, column, fields = _layout(path)
    crs = column.get("crs", "OGC:CRS84")
    return CRS.from_user_input(crs).to_wkt() if crs else None, tuple(fields)


def read_geoparquet(path: str, bounds: tuple[float, ...] | None) -> Any:
    """An Arrow stream of the rows within `bounds`, with the columns c0, c1, ... and `geometry`."""
    geometry, _, fields = _layout(path)
    file = pq.ParquetFile(path, pre_buffer=False)
    columns = [pa.field(f"c{n}", file.schema_arrow.field(f).type) for n, f in enumerate(fields)]
    schema = pa.schema([*columns, pa.field("geometry", pa.binary())])

    def within(batch: Any) -> Any:
        wkb = batch[geometry].cast(pa.binary())
        batch = pa.record_batch([*(batch[field] for field in fields), wkb], schema=schema)
        if bounds is None:
            return batch
        shapes = shapely.from_wkb(wkb.to_numpy(zero_copy_only=False), on_invalid="fix")
        low, high = shapely.bounds(shapes).reshape(-1, 2, 2).swapaxes(0, 1)
        return batch.filter(((high >= bounds[:2]) & (low <= bounds[2:])).all(1))

    return pa.RecordBatchReader.from_batches(schema, map(within, file.iter_batches(BATCH)))


def _layout(path: str) -> tuple[str, dict[str, Any], list[str]]:
    """The name of the geometry column, its description, and the other columns."""
    schema = pq.read_schema(path)
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
    name = geo.get("primary_column")
    if (column := geo.get("columns", {}).get(name, {})).get("encoding") != "WKB":
        raise InputError(f"{path}: is not GeoParquet with WKB geometries. Save it as that.")
    return name, column, [field for field in schema.names if field not in geo["columns"]]
