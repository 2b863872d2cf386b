"""What a folder holds of a survey. A finished sheet's summary is its entry in the journal."""

import unicodedata
from dataclasses import replace

from geochange._errors import InputError
from geochange._outputs.inventory import COMMON, layer_files, mosaic_name, results_in, sheet_results
from geochange._outputs.polygons import layer_names
from geochange._outputs.rasters import raster_names
from geochange._outputs.summary import SUMMARY, Record, read_record
from geochange._raster.reader import Source
from geochange._run.detection import Detection
from geochange._run.fingerprints import VERSION, digest
from geochange._survey.scenes import Sheet
from geochange._survey.sheets import sheet_folder
from geochange._vector.features import Shaping

_REMEDY = "Add --overwrite to redo what is affected, or choose another folder."


def has_work(sheets: list[Sheet], detection: Detection) -> bool:
    records = (read_record(sheet_folder(detection.run.out, s.name) / SUMMARY) for s in sheets)
    begun = next(filter(None, records), {}).get("fingerprint", {})
    return bool(begun.get("recipe") == detection.fingerprint)


def sheet_record(detection: Detection, sheet: Sheet) -> Record | None:
    """The summary of a sheet whose files are all there."""
    folder = sheet_folder(detection.run.out, sheet.name)
    record = read_record(folder / SUMMARY)
    if record is None or "fingerprint" not in record:
        return None
    same_method = record["fingerprint"]["recipe"] == detection.fingerprint
    whole = all((folder / name).is_file() for name in raster_names(detection.request.method, True))
    return record if whole or not same_method else None


def own_inputs(
    detection: Detection, sheet: Sheet, version: int = VERSION, more: tuple[Source, ...] = ()
) -> list[str]:
    dated = [("pre", sheet.pre), *(("post", source) for source in sheet.post + more)]
    return [digest([date, detection.identities.of(source, version)]) for date, source in dated]


def finished_sheets(detection: Detection, sheets: list[Sheet]) -> dict[str, Record]:
    """Those to keep. Results of other inputs or settings are an error, never replaced."""
    kept = {}
    for sheet in sheets:
        if (record := sheet_record(detection, sheet)) is None:
            continue
        old = record["fingerprint"]
        inputs, version = set(old["inputs"]), old.get("version", 1)
        if old["recipe"] != detection.fingerprint:
            cause = "the model or the settings differ"
        elif inputs == set(own_inputs(detection, sheet, version)):
            kept[sheet.name] = record
            if version < VERSION:
                detection.identities.vouch([sheet.pre, *sheet.post], detection.request.notes)
            continue
        elif inputs <= set(own_inputs(detection, sheet, version, sheet.spare)):
            continue  # its files are as they were, and more of POST has come: do it again
        elif version > 1 and record["settings"]["align"] != detection.request.settings.align:
            cause = "the settings differ"
        else:
            cause = "its input files have changed"
        raise InputError(
            f"{detection.run.out}: holds results for sheet {sheet.name}, but {cause}. {_REMEDY}"
        )
    return kept


def as_begun(detection: Detection, old: Record) -> Detection:
    """A survey that goes on keeps its numbers, even if the model's defaults have moved since."""
    if "sheets" not in old:
        return detection
    request = detection.request
    stored = Shaping(**{k: old["settings"].get(k, v) for k, v in vars(Shaping()).items()})
    unset = [key for key in ("min_area", "simplify") if getattr(request.settings, key) is None]
    if replace(request.shaping, **{key: getattr(stored, key) for key in unset}) != stored:
        raise InputError(
            f"{detection.run.out}: holds results with other polygon settings. {_REMEDY}"
        )
    if _register(old) not in (None, request.footprints and request.footprints.version):
        raise InputError(
            f"{detection.run.out}: holds buildings that were checked against other --footprints "
            "than this command has. Give the same again, or add --overwrite to replace them."
        )
    form = request.settings.format or old["settings"].get("format")
    settings = request.settings.model_copy(update={"format": form})
    return replace(detection, request=replace(request, shaping=stored, settings=settings))


def is_complete(detection: Detection, old: Record, sheets: list[Record]) -> bool:
    """Whether the merged files are of just these sheets."""
    form = detection.request.settings.format
    is_there = all((detection.run.out / name).exists() for name in layer_names(form))
    is_checked = bool(_register(old)) == bool(detection.request.footprints)
    is_same = old.get("sheets") == sheets and old["settings"].get("format") == form
    return is_there and is_checked and is_same


def _register(summary: Record) -> str | None:
    return (summary.get("buildings") or {}).get("register")


def claim_survey(
    detection: Detection, sheets: list[Sheet], failed: dict[str, str], mosaics: int, old: Record
) -> None:
    """The merged files may gain sheets without --overwrite. With it, what is outdated goes now."""
    run, names = detection.run, {_plain(sheet.name) for sheet in sheets}
    merged, stored = results_in(run.out), dict(sheet_results(run.out))
    gone = {name: files for name, files in stored.items() if _plain(name) not in names}
    done = {entry["name"] for entry in old.get("sheets", []) if entry["status"] == "done"}
    lost = {name for name in done | (gone.keys() - failed.keys()) if _plain(name) not in names}
    if lost and not run.overwrite:
        raise InputError(
            f"{run.out}: holds results with sheet {min(lost)}, which is now missing or unreadable. "
            f"{_REMEDY}"
        )
    own = [file for files in stored.values() for file in files]
    files = (SUMMARY, *raster_names(detection.request.method, True))
    wanted = [run.out / name for name in (*COMMON, *map(mosaic_name, range(1, mosaics + 1)))]
    wanted += layer_files(run.out, detection.request.settings.format)
    wanted += [sheet_folder(run.out, sheet.name) / name for sheet in sheets for name in files]
    is_survey = (
        ("sheets" in old) if old else bool(stored) and all(path in wanted for path in merged)
    )
    renewable = own + merged * is_survey
    run.claim([*merged, *own, *wanted], detection.fingerprint, set(renewable))
    if run.overwrite:
        run.replace(run.out, None, [*merged, *(file for files in gone.values() for file in files)])


def _plain(name: str) -> str:
    """Some file systems store accents apart from their letters."""
    return unicodedata.normalize("NFC", name)
