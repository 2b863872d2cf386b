"""A survey of many map sheets."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from geochange._errors import InputError
from geochange._jobs import summary as parts
from geochange._jobs.detect import OUTPUTS, refuse_finished
from geochange._jobs.fingerprints import earlier_method, recipe_fingerprint
from geochange._jobs.layer import GEOPACKAGE, choose_shaping
from geochange._jobs.merge import Merger, main_crs, write_mosaics
from geochange._jobs.method import Method, automatic_choice, choose_method
from geochange._jobs.pairing import Survey, pair_folders, pair_manifest
from geochange._jobs.runners import open_runner
from geochange._jobs.scenes import Sheet, make_sheets
from geochange._jobs.settings import Settings, parse_settings
from geochange._jobs.sheets import Record, read_record, sheet_folder
from geochange._jobs.survey_review import SurveyReview
from geochange._jobs.survey_run import SurveyRun
from geochange._jobs.workspace import SUMMARY, Workspace, open_workspace
from geochange._notes import Notes, logger
from geochange._raster import gdal, geodesy
from geochange._raster.mosaic import Readers
from geochange._raster.polygons import read_polygons
from geochange._report.highlights import Highlights
from geochange._report.page import REPORT, write_page
from geochange._results import BatchResult
from geochange._types import PathLike
from geochange._vector.features import FeatureMaker, Shaping, Totals
from geochange._vector.style import add_style


def batch(
    pre: PathLike | None = None,
    post: PathLike | None = None,
    out: PathLike = "changes",
    *,
    manifest: PathLike | None = None,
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
        dry_run: only pair the sheets. The summary then has `sheets` and `unpaired`, and no changes.
        overwrite: replace results that were made from other inputs or settings.
        progress: show a progress bar if stderr is a terminal.
        **options: as for `detect`.
    """
    watch, notes, settings = parts.Stopwatch(), Notes(), parse_settings(options)
    with gdal.capped_cache(), watch.stage("pairing"):
        survey = _pair(pre, post, manifest, notes)
        method = _method(survey, settings, notes)
        grid = next((p.grid for p in survey.pairings if p.grid.crs), survey.pairings[0].grid)
        aoi = read_polygons(settings.aoi, grid, notes) if settings.aoi else None
        sheets = make_sheets(survey, method, settings, aoi, notes)
    shaping = choose_shaping(settings, grid, method.card)
    _report_pairing(survey, sheets, settings, notes)
    if dry_run:
        listing = {
            "sheets": _listing(sheets, survey.failed, "planned"),
            "unpaired": survey.unpaired,
        }
        return BatchResult(
            Path(out), {"format": parts.FORMAT, "warnings": notes.warnings} | listing
        )
    with (
        gdal.capped_cache(),
        open_runner(settings) as runner,
        open_workspace(Path(out)) as workspace,
    ):
        rig, execution = runner.rig(method.model, settings, workspace.journal)

        def has_work(method: Method) -> bool:
            records = (read_record(sheet_folder(workspace.out, s.name) / SUMMARY) for s in sheets)
            begun = next(filter(None, records), {}).get("fingerprint", {}).get("recipe")
            return not overwrite and begun == recipe_fingerprint(method, settings, execution, aoi)

        if earlier := earlier_method(method, has_work, notes):
            method = earlier
            rig, execution = runner.rig(method.model, settings, workspace.journal)
        old = {} if overwrite else read_record(workspace.out / SUMMARY) or {}
        shaping = _as_before(shaping, settings, old)
        description = parts.describe_run(method, settings, shaping, execution)
        recipe = recipe_fingerprint(method, settings, execution, aoi)
        run = SurveyRun(workspace, runner, rig, method, settings, aoi, recipe, description, notes)
        kept: set[str] = set()
        if overwrite:
            workspace.withdraw(_merged_files(workspace))
        else:
            kept = run.finished(sheets)
            _refuse_to_lose(workspace.out, old, sheets, shaping)
            same = old.get("sheets") == _listing(sheets, survey.failed, "done")
            if same and len(kept) == len(sheets) and (workspace.out / GEOPACKAGE).exists():
                logger.info("All sheets are done already, so nothing is written.")
                workspace.clear()
                return BatchResult(Path(out), old | {"computed_sheets": 0})
        with watch.stage("inference"):
            run.update(sheets, kept, progress)
        staged = workspace.staging("results")
        finished = [sheet for sheet in sheets if sheet.name not in run.failed]
        crs = main_crs(sheets)
        with watch.stage("outputs"):
            maker = FeatureMaker(grid, shaping, settings.gsd, method.classes)
            changes, highlights = _merge(run, finished, crs, maker, staged)
        summary = (
            description
            | changes
            | {
                "inputs": {"pre": _text(pre), "post": _text(post), "manifest": _text(manifest)},
                "sheets": _listing(sheets, survey.failed | run.failed, "done"),
                "computed_sheets": len(run.computed),
                "unpaired": survey.unpaired,
                "warnings": notes.warnings,
                "assumptions": notes.assumptions,
            }
        )
        with watch.stage("report"), Readers(staged) as readers:
            pictures = SurveyReview(run, finished, crs, readers).pictures(highlights)
            write_page(staged / REPORT, summary, pictures)
        summary["timings"] = watch.timings()
        parts.write_json(staged / SUMMARY, summary)
        workspace.publish(staged, _merged_files(workspace), recipe)
        workspace.clear()
    return BatchResult(Path(out), summary)


def _text(path: PathLike | None) -> str | None:
    return None if path is None else str(Path(path).absolute())


def _pair(
    pre: PathLike | None, post: PathLike | None, manifest: PathLike | None, notes: Notes
) -> Survey:
    if manifest is not None and pre is None and post is None:
        survey = pair_manifest(Path(manifest), notes)
    elif manifest is None and pre is not None and post is not None:
        survey = pair_folders(Path(pre), Path(post), notes)
    else:
        raise InputError("Give either PRE_DIR and POST_DIR, or --manifest.")
    if survey.pairings:
        return survey
    if survey.failed:
        raise _all_failed(survey)
    raise InputError(
        f"No sheet of {pre} overlaps one of {post}. Check their CRSs; files without georeferencing "
        "need the same name in both folders, or a --manifest."
    )


def _all_failed(survey: Survey) -> InputError:
    first = next(iter(survey.failed.values()))
    return InputError(f"No sheet can be processed. The first fault is {first}")


def _method(survey: Survey, settings: Settings, notes: Notes) -> Method:
    """`auto` takes the model that suits most sheets."""
    choices = [automatic_choice(p.pre, p.post[0], settings)[0] for p in survey.pairings]
    typical = survey.pairings[choices.index(Counter(choices).most_common(1)[0][0])]
    return choose_method(typical.pre, typical.post[0], settings, notes)


def _report_pairing(survey: Survey, sheets: list[Sheet], settings: Settings, notes: Notes) -> None:
    if not sheets and survey.failed:
        raise _all_failed(survey)
    if not sheets:
        raise InputError(f"{settings.aoi}: lies outside all sheets. Check its place and its CRS.")
    for name, cause in survey.failed.items():
        logger.warning("Sheet %s failed: %s", name, cause)
    for date, paths in survey.unpaired.items():
        if paths:
            names = ", ".join(Path(path).name for path in paths[:10]) + (
                " and more" if len(paths) > 10 else ""
            )
            notes.warn(f"Unpaired and left out of {date.upper()} ({len(paths)}): {names}.")


def _listing(sheets: list[Sheet], failed: dict[str, str], status: str) -> list[dict[str, Any]]:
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
    return [entries[name] for name in sorted(entries)]


def _merged_files(workspace: Workspace) -> tuple[str, ...]:
    """Also those that a `detect` may have left in the folder."""
    mosaics = (
        p.name for p in workspace.out.iterdir() if re.fullmatch(r"change(-\d+)?\.vrt", p.name)
    )
    return (*OUTPUTS, *mosaics)


def _stored_shaping(old: Record) -> Shaping:
    return Shaping(
        **{key: old["settings"].get(key, value) for key, value in vars(Shaping()).items()}
    )


def _as_before(shaping: Shaping, settings: Settings, old: Record) -> Shaping:
    """A survey that goes on keeps its numbers, even if the model's defaults have moved since."""
    if "sheets" not in old:
        return shaping
    stored = vars(_stored_shaping(old))
    unset = [key for key in ("min_area", "simplify") if getattr(settings, key) is None]
    return replace(shaping, **{key: stored[key] for key in unset})


def _refuse_to_lose(out: Path, old: Record, sheets: list[Sheet], shaping: Shaping) -> None:
    """The merged files may gain sheets without --overwrite, but not change otherwise."""
    is_batch = "sheets" in old or (not old and (out / "sheets").is_dir())
    # A report beside a summary that timed none is somebody else's file.
    own = {GEOPACKAGE, REPORT} if "report" in old.get("timings", {"report"}) else {GEOPACKAGE}
    refuse_finished(out, tuple(set(OUTPUTS) - own) if is_batch else (SUMMARY, *OUTPUTS))
    done = {entry["name"] for entry in old.get("sheets", []) if entry["status"] == "done"}
    if gone := done - {sheet.name for sheet in sheets}:
        cause = f"sheet {min(gone)}, which is now missing or unreadable"
    elif old and _stored_shaping(old) != shaping:
        cause = "other polygon settings"
    else:
        return
    raise InputError(
        f"{out}: holds results with {cause}. Add --overwrite, or choose another folder."
    )


def _merge(
    run: SurveyRun, finished: list[Sheet], crs: str | None, maker: FeatureMaker, folder: Path
) -> tuple[dict[str, Any], Highlights]:
    """Write the merged layer and the mosaic, and return their part of the summary."""
    totals = Totals(maker.pixel_metres is not None)
    highlights = Merger(run.workspace.out, crs, maker).write(finished, folder, totals)
    add_style(folder / GEOPACKAGE, totals, maker.classes, run.method.card.colours)
    write_mosaics(finished, crs, folder, run.notes)
    _report_results(run, finished, crs)
    changes = parts.describe_changes(totals, maker.classes)
    return changes | {"crs": geodesy.describe(crs) if crs else None}, highlights


def _report_results(run: SurveyRun, finished: list[Sheet], crs: str | None) -> None:
    notes = run.notes
    if crs and any(not geodesy.same_crs(sheet.grid.crs, crs) for sheet in finished):
        notes.warn(
            f"The sheets have several CRSs. Each keeps its own; {GEOPACKAGE} is in "
            f"{geodesy.parse(crs).name}, that of most sheets."
        )
    lacking = [s.name for s in finished if (run.record(s) or {}).get("unreadable_neighbours")]
    if lacking:
        notes.warn(
            f"{len(lacking)} sheets, such as {lacking[0]}, were computed without the context of a "
            "damaged neighbour. Once it is mended, --overwrite redoes just the sheets affected."
        )
