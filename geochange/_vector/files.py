"""Writing features batch by batch as a GeoPackage, and from there in other formats."""

import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import shapely

from geochange._errors import InputError, RunError
from geochange._extras import require
from geochange._raster.gdal import root_cause
from geochange._streams import grouped
from geochange._vector.features import Features
from geochange._vector.regions import vertex_count

LAYER, BUILDINGS = "changes", "buildings"

_WRITTEN_VERTICES = 200_000  # at once, since each write opens the file anew
# Each ending's driver and its options.
_DRIVERS: dict[str, tuple[str | None, dict[str, str]]] = {
    ".gpkg": ("GPKG", {}),
    ".shp": ("ESRI Shapefile", {"ENCODING": "UTF-8", "2GB_LIMIT": "YES", "RESIZE": "YES"}),
    ".gdb": ("OpenFileGDB", {}),
    ".geojson": ("GeoJSON", {"RFC7946": "YES", "COORDINATE_PRECISION": "9"}),
    ".fgb": ("FlatGeobuf", {}),
    ".parquet": (None, {}),
}
SUFFIXES = tuple(_DRIVERS)
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_GEODATABASE = re.compile(r"a[\da-f]{8}\..*|gdb|timestamps")


def check_format(path: Path, crs: str | None) -> None:
    suffix = path.suffix.lower()
    if suffix not in _DRIVERS:
        raise InputError(f"{path}: has an unknown ending. Use one of {', '.join(_DRIVERS)}.")
    if suffix == ".geojson" and crs is None:
        raise InputError(f"{path}: GeoJSON is in WGS 84, and the raster has no CRS. Write a .gpkg.")
    if suffix == ".parquet":
        require("pyarrow", "parquet", "Writing GeoParquet")


def existing_parts(path: Path) -> list[Path]:
    """A shapefile is several files, and a geodatabase a folder of them."""
    if path.suffix.lower() == ".gdb" and path.is_dir():
        return sorted(part for part in path.iterdir() if _GEODATABASE.fullmatch(part.name))
    parts = map(path.with_suffix, _SHAPEFILE) if path.suffix.lower() == ".shp" else []
    return [part for part in dict.fromkeys([path, *parts]) if part.exists()]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    from pyogrio.errors import DataLayerError, DataSourceError

    warnings.filterwarnings("ignore", "'crs' was not provided")  # the user was told already
    try:
        yield
    except (DataSourceError, DataLayerError) as error:
        raise RunError(
            f"{path}: cannot be written ({root_cause(error)}). "
            "Check free space and permissions, then run the same command again."
        ) from error


def write_geopackage(
    path: Path, crs: str | None, empty: Features, batches: Iterable[Features]
) -> None:
    """The layer `changes` with a spatial index, also if there are no batches."""
    import pyogrio

    def write(features: Features, append: bool) -> None:
        with writing(path):
            pyogrio.raw.write(
                path,
                shapely.to_wkb(features.polygons),
                list(features.columns.values()),
                list(features.columns),
                layer=LAYER,
                driver="GPKG",
                geometry_type="Polygon",
                crs=crs,
                append=append,
                dataset_options={} if append else {"VERSION": "1.2"},  # older GIS warn about 1.4
                layer_metadata=None if append else {"GEOCHANGE_FORMAT": "1"},
            )

    groups = grouped(batches, lambda batch: vertex_count(batch.polygons), _WRITTEN_VERTICES)
    batches = map(Features.joined, groups)
    first = next(batches, empty)
    write(first, append=False)
    count = len(first.polygons)
    for features in batches:
        write(features, append=True)
        count += len(features.polygons)
    check_count(path, LAYER, count)


def check_count(path: Path, layer: str, count: int) -> None:
    """A commit that fails as the file closes raises nothing."""
    import pyogrio

    with writing(path):
        if pyogrio.read_info(path, layer)["features"] != count:
            raise RunError(
                f"{path}: was cut short. Free some space and run the same command again."
            )


def convert(geopackage: Path, path: Path, layer: str = LAYER) -> None:
    """Stream a layer into the format that `path` ends in. A GeoPackage is only moved."""
    import pyogrio

    suffix = path.suffix.lower()
    driver, options = _DRIVERS[suffix]
    if driver == "GPKG":
        geopackage.rename(path)
        return
    info = pyogrio.read_info(geopackage, layer)
    kind, chosen = info["geometry_type"], {"layer": layer}
    if kind == "Unknown" and suffix in (".shp", ".gdb"):  # which take single polygons as that too
        kind = "MultiPolygon"
    if suffix == ".shp":  # GDAL would cut the names too, but with a warning
        names = _shortened(info["fields"])
        fields = ", ".join(f"{quoted(name)} AS {quoted(short)}" for name, short in names.items())
        chosen = {"sql": f"SELECT geom, {fields} FROM {layer}"}
    with (
        writing(path),
        pyogrio.open_arrow(
            geopackage, **chosen, use_pyarrow=False, datetime_as_string=driver is not None
        ) as (meta, stream),
    ):
        if driver is None:
            from geochange._vector.parquet import write_geoparquet

            write_geoparquet(stream, meta["geometry_name"], kind, meta["crs"], path)
            return
        pyogrio.write_arrow(
            stream,
            path,
            layer,
            driver,
            geometry_name=meta["geometry_name"],
            geometry_type=kind,
            crs=meta["crs"],
            layer_options=options,
        )


def _shortened(names: Iterable[str]) -> dict[str, str]:
    """To the 10 bytes of a shapefile, and still all different."""
    short: dict[str, str] = {}
    for name in names:
        taken = {other.lower() for other in short.values()}
        endings = itertools.chain([""], (f"_{number}" for number in itertools.count(1)))
        cut = (name.encode()[: 10 - len(end)].decode(errors="ignore") + end for end in endings)
        short[name] = next(candidate for candidate in cut if candidate.lower() not in taken)
    return short


def quoted(name: str) -> str:
    """For SQLite."""
    return '"{}"'.format(name.replace('"', '""'))
