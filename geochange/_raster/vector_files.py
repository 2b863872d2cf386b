"""Opening a user's vector file, and what can be wrong with one."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import shapely

from geochange._errors import InputError
from geochange._notes import Notes
from geochange._raster import gdal, geodesy
from geochange._raster.archives import Entry
from geochange._types import PathLike

_KML = (".kml", ".kmz")
_VECTOR_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".gml", ".gdb", ".zip", *_KML)


def is_vector(location: PathLike) -> bool:
    path = Path(os.fspath(location).partition("?")[0] if "://" in str(location) else location)
    if path.suffix.lower() == ".zip" and path.is_file():
        members = Entry(str(path.absolute())).unpacked()
        return not any(entry.name.lower().endswith((".tif", ".tiff", ".jp2")) for entry in members)
    return path.suffix.lower() in _VECTOR_SUFFIXES


def is_kml(path: str) -> bool:
    """Its layers are folders, which belong together and often hold a stray pin."""
    return path.lower().endswith(_KML)


def vector_file(path: str) -> str:
    """What GDAL is to open."""
    import pyogrio

    # GDAL would fetch the schema that a local GML file names.
    pyogrio.set_gdal_config_options({"GML_DOWNLOAD_SCHEMA": False})
    if pyogrio.__gdal_version__ < (3, 12):  # the older name, which later releases warn about
        pyogrio.set_gdal_config_options({"GML_DOWNLOAD_WFS_SCHEMA": False})
    is_archive = path.lower().endswith((".zip", ".kmz")) and os.path.isfile(path)
    return _inside(path) if is_archive else path


def _inside(archive: str) -> str:
    paths = (
        re.sub(r"(?i)(?<=\.gdb)/.*", "", e.path) for e in Entry(os.path.abspath(archive)).unpacked()
    )
    found = sorted({path for path in paths if is_vector(path)})
    found = [path for path in found if not path.lower().endswith(".json")] or found
    if len(found) != 1:
        example = f", such as {found[0]}" if found else ""
        raise InputError(f"{archive}: holds {len(found)} vector files. Name just one{example}.")
    return found[0]


@contextmanager
def reading_vectors(path: str) -> Iterator[None]:
    if not gdal.is_virtual(path) and not os.path.exists(path):
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        with warnings.catch_warnings(action="ignore"):  # of open rings, which shapely closes
            yield
    except InputError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:  # pyogrio's too
        raise InputError(
            f"{path}: cannot be read as a vector file ({gdal.root_cause(error)}). "
            "Give a GeoPackage, GeoJSON file or shapefile."
        ) from None


def not_polygons(path: str) -> InputError:
    return InputError(f"{path}: holds points or lines. Give polygons, for example by buffering.")


def crs_beside(crs: str | None, declared: str | None, path: str, notes: Notes) -> str | None:
    """The CRS of a file that is to be laid on a raster in `crs`, as WKT."""
    if declared and crs is None:
        raise InputError(
            f"{path}: has a CRS, but the raster has none. Georeference it, or give --crs."
        )
    if crs and not declared:
        notes.warn("has no CRS, so it is taken to be in the raster's.", path)
    return geodesy.to_wkt(declared) if declared else None
