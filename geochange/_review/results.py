"""A finished run, as its summaries describe it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from affine import Affine

from geochange._errors import InputError
from geochange._layers import NODATA
from geochange._outputs.polygons import GEOPACKAGE
from geochange._outputs.rasters import FILES
from geochange._outputs.summary import SUMMARY, Record, read_record
from geochange._raster import geodesy
from geochange._raster.grid import Grid
from geochange._raster.header import Header
from geochange._raster.reader import Source
from geochange._survey.sheets import sheet_folder


def grid_of(described: Record) -> Grid:
    transform = Affine(*described["transform"]) if described["transform"] else Affine.identity()
    return Grid(described["height"], described["width"], transform, wkt_of(described["crs"]))


@lru_cache(maxsize=64)
def wkt_of(crs: str | None) -> str | None:
    return geodesy.to_wkt(crs) if crs else None


@dataclass(frozen=True, eq=False)
class Part:
    """One set of result rasters: all of a `detect`, or a finished sheet, which has a `name`."""

    name: str | None
    folder: Path
    record: Record

    @cached_property
    def grid(self) -> Grid:
        return grid_of(self.record["grid"])

    @cached_property
    def probability(self) -> Source:
        path = str(self.folder / FILES["probability"])
        return Source.of(Header(path, self.grid, "uint8", ((1, None),), (NODATA,)), (1,))

    def inputs(self, date: str) -> list[Record]:
        listed = self.record["inputs"][date]
        return listed if isinstance(listed, list) else [listed]


@dataclass(frozen=True, eq=False)
class Results:
    """`geopackage` need not have its final name yet."""

    folder: Path
    summary: Record
    geopackage: Path

    @property
    def is_survey(self) -> bool:
        return "sheets" in self.summary

    @property
    def crs_name(self) -> str | None:
        """Of the layers."""
        name: str | None = (self.summary if self.is_survey else self.summary["grid"])["crs"]
        return name

    @property
    def crs(self) -> str | None:
        return wkt_of(self.crs_name)

    @property
    def gsd(self) -> float | None:
        """What the user gave as the size of a pixel."""
        gsd: float | None = self.summary["settings"].get("gsd")
        return gsd

    @cached_property
    def parts(self) -> dict[str | None, Part]:
        if not self.is_survey:
            return {None: Part(None, self.folder, self.summary)}
        parts: dict[str | None, Part] = {}
        for name in (s["name"] for s in self.summary["sheets"] if s["status"] == "done"):
            if record := read_record((folder := sheet_folder(self.folder, name)) / SUMMARY):
                parts[name] = Part(name, folder, record)
        return parts


def open_results(folder: Path) -> Results:
    if not folder.is_dir():
        remedy = f"Name its folder, {folder.parent}." if folder.exists() else "Check the path."
        raise InputError(f"{folder}: is not a folder of results. {remedy}")
    summary = read_record(folder / SUMMARY) or {}
    if "fingerprint" in summary:
        raise InputError(
            f"{folder}: is one sheet of a survey. Name the survey's folder, "
            f"{folder.absolute().parents[1]}."
        )
    if not ({"model", "settings"} <= summary.keys() and (folder / GEOPACKAGE).is_file()):
        raise InputError(
            f"{folder}: holds no finished results, for it lacks {SUMMARY} or {GEOPACKAGE}. Name "
            "the folder that 'geochange detect' or 'geochange batch' wrote, once it has ended."
        )
    return Results(folder.absolute(), summary, folder.absolute() / GEOPACKAGE)
