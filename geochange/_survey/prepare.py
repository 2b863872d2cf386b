"""From two folders or a manifest to the sheets that are to be computed."""

from collections import Counter
from pathlib import Path

from geochange._errors import InputError
from geochange._notes import Notes, logger
from geochange._plan.method import Method, automatic_choice, choose_method
from geochange._plan.prepare import Request
from geochange._plan.settings import Settings
from geochange._raster.polygons import outside
from geochange._survey.pairing import Survey, pair_folders, pair_manifest
from geochange._survey.rivals import with_rivals
from geochange._survey.scenes import Sheet, make_sheets
from geochange._types import PathLike


def prepare_survey(
    pre: PathLike | None,
    post: PathLike | None,
    manifest: PathLike | None,
    recursive: bool,
    settings: Settings,
    notes: Notes,
) -> tuple[Request, Survey, list[Sheet]]:
    survey = _pair(pre, post, manifest, recursive, settings.wkt, notes)
    first = next((p for p in survey.pairings if p.grid.crs), survey.pairings[0])
    method, is_survey = _method(survey, settings, notes), len(survey.pairings) > 1
    request = Request.on(first.grid, (first.pre, first.post[0]), method, settings, notes, is_survey)
    sheets = make_sheets(survey, request)
    _report_pairing(survey, sheets, request)
    return request, survey, with_rivals(sheets, manifest is not None, notes)


def _pair(
    pre: PathLike | None,
    post: PathLike | None,
    manifest: PathLike | None,
    recursive: bool,
    crs: str | None,
    notes: Notes,
) -> Survey:
    if manifest is not None and pre is None and post is None:
        survey = pair_manifest(Path(manifest), crs, notes)
    elif manifest is None and pre is not None and post is not None:
        survey = pair_folders(Path(pre), Path(post), recursive, crs, notes)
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


def _report_pairing(survey: Survey, sheets: list[Sheet], request: Request) -> None:
    notes = request.notes
    if not sheets and survey.failed:
        raise _all_failed(survey)
    if not sheets:
        raise outside(str(request.settings.aoi), request.aoi, (p.grid for p in survey.pairings))
    for name, cause in survey.failed.items():
        logger.warning("Sheet %s failed: %s", name, cause)
    for date, paths in survey.unpaired.items():
        if paths:
            names = ", ".join(Path(path).name for path in paths[:10]) + (
                " and more" if len(paths) > 10 else ""
            )
            notes.warn(f"Unpaired and left out of {date.upper()} ({len(paths)}): {names}.")
