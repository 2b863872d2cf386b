"""Which prediction is scored against which truth."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from geochange._errors import InputError
from geochange._files import rasters_by_stem
from geochange._notes import Notes
from geochange._secrets import without_secrets


@dataclass(frozen=True)
class Case:
    """One side of a comparison: a change raster, class maps before and after, or both.

    Results of `detect` have a `probability` too.
    """

    change: str | None
    classes: tuple[str, ...] = ()
    probability: str | None = None

    @property
    def files(self) -> tuple[str | None, ...]:
        return self.change, self.probability, *self.classes


def match_cases(prediction: str, truth: str, notes: Notes) -> dict[str, tuple[Case, Case]]:
    """Each prediction with its truth, by name."""
    predicted, true = _find(prediction), _find(truth)
    if isinstance(true, Case):
        cases = (
            {Path(without_secrets(prediction)).stem: predicted}
            if isinstance(predicted, Case)
            else predicted
        )
        return {name: (case, true) for name, case in cases.items()}
    if isinstance(predicted, Case):
        name = Path(without_secrets(prediction)).stem
        if name not in true:
            raise InputError(f"{truth}: has no file named {name}. Name the file that is its truth.")
        return {name: (predicted, true[name])}
    if missing := sorted(true.keys() - predicted.keys()):
        raise InputError(
            f"{prediction}: has no prediction for {len(missing)} of the {len(true)} files in "
            f"{truth}, such as {missing[0]}. Add them under the same names."
        )
    if extra := sorted(predicted.keys() - true.keys()):
        notes.warn(f"{len(extra)} predictions have no truth and are left out, such as {extra[0]}.")
    return {name: (predicted[name], true[name]) for name in true}


def change_rasters(folder: Path) -> list[str]:
    """Of the results of `detect` or `batch`."""
    places = [folder, *(folder / "sheets" / name for name in _finished_sheets(folder) or ())]
    return [case.change for place in places if (case := _result_in(place)) and case.change]


def _find(location: str) -> Case | dict[str, Case]:
    folder = Path(location)
    if not folder.is_dir():
        return Case(location)
    if (sheets := _finished_sheets(folder)) is not None:
        found = {name: _result_in(folder / "sheets" / name) for name in sheets}
        if lost := [name for name, case in found.items() if case is None]:
            raise InputError(f"{folder}: lacks the sheet {lost[0]}. Run 'geochange batch' again.")
        return {name: case for name, case in found.items() if case}
    if case := _result_in(folder):
        return case
    if (folder / "from").is_dir() and (folder / "to").is_dir():
        before, after = rasters_by_stem(folder / "from"), rasters_by_stem(folder / "to")
        if odd := sorted(before.keys() ^ after.keys()):
            raise InputError(f"{folder}: has {odd[0]} in only one of from and to. Add the other.")
        return {name: Case(None, (str(before[name]), str(after[name]))) for name in before}
    if (folder / "sheets").is_dir():
        folder /= "sheets"
    cases = {name: Case(str(path)) for name, path in rasters_by_stem(folder).items()}
    for child in sorted(folder.iterdir()):
        if child.is_dir() and (case := _result_in(child)):
            cases[child.name] = case
    if not cases:
        raise InputError(f"{location}: holds no rasters. Name a mask, or a folder of masks.")
    return cases


def _finished_sheets(folder: Path) -> list[str] | None:
    """If the folder holds a batch, its summary says what belongs to it."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        sheets = json.loads((folder / "summary.json").read_bytes())["sheets"]
        return [sheet["name"] for sheet in sheets if sheet["status"] == "done"]
    return None


def _result_in(folder: Path) -> Case | None:
    """A folder laid out like the results of `detect`."""
    change, before, after, probability = (
        str(path) if (path := folder / f"{name}.tif").is_file() else None
        for name in ("change", "from", "to", "probability")
    )
    classes = (before, after) if before and after else ()
    return Case(change, classes, probability) if classes or change else None
