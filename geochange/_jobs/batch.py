"""A survey of many map sheets."""

from functools import partial
from pathlib import Path
from typing import Any

from geochange._notes import Notes, logger
from geochange._outputs.inventory import layer_files, results_in
from geochange._outputs.polygons import check_folder_name
from geochange._outputs.summary import FORMAT, SUMMARY, Stopwatch, read_record, write_json
from geochange._plan.settings import parse_settings
from geochange._raster import gdal
from geochange._results import BatchResult
from geochange._review.carry import carrying_verdicts
from geochange._run.detection import start_detection
from geochange._run.run import open_run
from geochange._survey.merge import main_crs, mosaic_groups
from geochange._survey.prepare import prepare_survey
from geochange._survey.records import as_begun, claim_survey, finished_sheets, has_work, is_complete
from geochange._survey.results import listing, write_results
from geochange._survey.update import SurveyUpdate
from geochange._types import PathLike


def batch(
    pre: PathLike | None = None,
    post: PathLike | None = None,
    out: PathLike = "changes",
    *,
    manifest: PathLike | None = None,
    recursive: bool = False,
    dry_run: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> BatchResult:
    """Find what changed in a survey of map sheets, and write one seamless layer into `out`.

    The same call resumes after an interruption and retries failed sheets. A sheet that fails does
    not raise: see `BatchResult.failed`.

    Args:
        pre: the folder of earlier sheets.
        post: the folder of later sheets.
        out: the folder for the results.
        manifest: a CSV file with the columns pre, post and name, in place of the folders.
        recursive: look in subfolders also where a folder has sheets of its own.
        dry_run: only pair the sheets. The summary then has `sheets` and `unpaired`, and no changes.
        overwrite: replace results that were made from other inputs or settings.
        progress: show a progress bar if stderr is a terminal.
        **options: as for `detect`.
    """
    watch, notes, settings = Stopwatch(), Notes(), parse_settings(options)
    with gdal.capped_cache(), watch.stage("pairing"):
        request, survey, sheets = prepare_survey(pre, post, manifest, recursive, settings, notes)
    check_folder_name(Path(out), notes)
    if dry_run:
        planned = {"sheets": listing(sheets, survey.failed, "planned"), "unpaired": survey.unpaired}
        return BatchResult(Path(out), {"format": FORMAT, "warnings": notes.warnings} | planned)
    with (
        open_run(out, [manifest, *survey.files, *request.files], overwrite) as run,
        start_detection(run, request, partial(has_work, sheets)) as detection,
    ):
        old = {} if overwrite else read_record(run.out / SUMMARY) or {}
        kept = {} if overwrite else finished_sheets(detection, sheets)
        detection = as_begun(detection, old)
        listed = listing(sheets, survey.failed, "done")
        if len(kept) == len(sheets) and is_complete(detection, old, listed):
            logger.info("All sheets are done already, so nothing is written.")
            run.publish(None)
            return BatchResult(Path(out), old | {"computed_sheets": 0})
        crs = main_crs(sheets)
        with detection.buildings([sheet.grid for sheet in sheets], crs) as buildings:
            claim_survey(detection, sheets, survey.failed, len(mosaic_groups(sheets, crs)), old)
            with watch.stage("inference"):
                (update := SurveyUpdate(detection, sheets, kept))(progress)
            staged = run.journal.staging("results")
            summary = write_results(detection, survey, sheets, update, buildings, staged, watch)
        summary["timings"] = watch.timings()
        with carrying_verdicts(run.out, staged, summary):
            write_json(staged / SUMMARY, summary)
            run.publish(staged, results_in(run.out) + layer_files(run.out, settings.format))
    return BatchResult(Path(out), summary)
