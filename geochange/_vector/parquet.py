"""GeoParquet 1.0, written batch by batch."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyproj import CRS


def write_geoparquet(batches: Any, geometry: str, crs: str | None, path: Path) -> None:
    """From an Arrow stream whose column `geometry` holds WKB."""
    column = {
        "encoding": "WKB",
        "geometry_types": ["Polygon"],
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
