"""The merged results of a survey, and its summary."""

from pathlib import Path
from typing import Any

from geochange._buildings.layer import BuildingLayer
from geochange._notes import Notes
from geochange._outputs.findings import describe_coverage
from geochange._outputs.polygons import GEOPACKAGE
from geochange._outputs.report import REPORT, write_page
from geochange._outputs.summary import Record, Stopwatch
from geochange._raster import geodesy
from geochange._raster.mosaic import Readers
from geochange._run.detection import Detection
from geochange._secrets import scrubbed
from geochange._survey.merge import Merger, grounds, main_crs, write_mosaics
from geochange._survey.pairing import Survey
from geochange._survey.pictures import survey_pictures
from geochange._survey.records import sheet_record
from geochange._survey.scenes import Sheet
from geochange._survey.update import SurveyUpdate


def write_results(
    detection: Detection,
    survey: Survey,
    sheets: list[Sheet],
    update: SurveyUpdate,
    buildings: BuildingLayer | None,
    staged: Path,
    watch: Stopwatch,
) -> Record:
    """The layer, the mosaics and the report. Returns the summary."""
    request, out, crs = detection.request, detection.run.out, main_crs(sheets)
    finished = [sheet for sheet in sheets if sheet.name not in update.failed]
    with watch.stage("outputs"):
        layer = detection.layer(crs)
        Merger(out, crs, layer, bool(request.method.classes)).write(finished, staged)
        listed = buildings and buildings.write(
            staged / GEOPACKAGE, grounds(sheets, update.failed, out, crs)
        )
        write_mosaics(finished, crs, staged, request.notes)
        records = [sheet_record(detection, sheet) or {} for sheet in finished]
        _warn(finished, records, crs, request.notes)
    summary: Record = scrubbed(
        detection.describe()
        | detection.advise(sum(sheet.grid.box.area for sheet in sheets))
        | layer.describe()
        | {
            "buildings": listed,
            "crs": geodesy.describe(crs) if crs else None,
            "inputs": survey.inputs,
            "sheets": listing(sheets, survey.failed | update.failed, "done"),
            "computed_sheets": len(update.computed),
            "unpaired": survey.unpaired,
        }
        | describe_coverage(records, request.settings, request.notes)
    )
    with watch.stage("report"), Readers(staged) as readers:
        pictures = survey_pictures(update, finished, layer.highlights, crs, out, readers)
        write_page(staged / REPORT, summary, pictures)
    return summary


def listing(sheets: list[Sheet], failed: dict[str, str], status: str) -> list[dict[str, Any]]:
    entries: dict[str, dict[str, Any]] = {
        s.name: {
            "name": s.name,
            "status": status,
            "pre": s.pre.header.path,
            "post": [p.header.path for p in s.post],
        }
        for s in sheets
    }
    for name, cause in failed.items():
        entries[name] = entries.get(name, {"name": name}) | {"status": "failed", "error": cause}
    return [scrubbed(entries[name]) for name in sorted(entries)]


def _warn(finished: list[Sheet], records: list[Record], crs: str | None, notes: Notes) -> None:
    if crs and any(not geodesy.same_crs(sheet.grid.crs, crs) for sheet in finished):
        notes.warn(
            f"The sheets have several CRSs. Each keeps its own; {GEOPACKAGE} is in "
            f"{geodesy.parse(crs).name}, that of most sheets."
        )
    lacking = [record["name"] for record in records if record.get("unreadable_neighbours")]
    if lacking:
        notes.warn(
            f"{len(lacking)} sheets, such as {lacking[0]}, were computed without the context of a "
            "damaged neighbour. Once it is mended, --overwrite redoes just the sheets affected."
        )
