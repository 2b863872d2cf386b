"""Opening the imagery that a run recorded, in its old place or in a new one."""

import os
import re
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from geochange._errors import GeochangeError, InputError
from geochange._inputs.image import ENDINGS, open_image
from geochange._inputs.products.grouping import find_images
from geochange._inputs.products.product import Image, Product
from geochange._notes import Notes
from geochange._outputs.summary import Record
from geochange._raster import gdal
from geochange._raster.archives import Entry, is_archive
from geochange._review.ledger import Ledger
from geochange._review.results import Results, grid_of, wkt_of
from geochange._survey.deliveries import find_sheets

Found = Entry | Product


class Places:
    """The files of one date, which is `pre` or `post`.

    Attributes:
        given: the new place that the user has named now.
    """

    def __init__(self, results: Results, date: str, given: str | None) -> None:
        self._results, self.date, self.given = results, date, given
        inputs = results.summary["inputs"]
        root = (inputs[date] or inputs["manifest"]) if results.is_survey else inputs[date]["path"]
        self._name = f"{date}:{root}"
        self._remembered = Ledger(results.folder).places().get(self._name)
        self._crs = wkt_of(results.summary["settings"].get("crs"))
        self._listings: dict[tuple[str, bool], list[Found]] = {}
        self._lock = threading.Lock()

    def remember(self) -> None:
        """Not an address, which may hold credentials. A read-only folder can still be looked at."""
        if self.given and not gdal.is_virtual(self.given):
            with suppress(GeochangeError):
                Ledger(self._results.folder).keep_place(self._name, os.path.abspath(self.given))

    def open(self, recorded: Record) -> Image:
        """The image of an entry in a summary's `inputs`, which must still have its grid."""
        path = recorded["path"]
        if self.given:
            return self._moved(recorded, self.given)
        try:
            return self._checked(self.find(path), recorded)
        except InputError as error:
            with suppress(InputError):
                if self._remembered:
                    return self._moved(recorded, self._remembered)
            what = "the folder of these sheets" if self._results.is_survey else "its new place"
            cause = str(error).partition(". ")[0].removesuffix(".")
            raise InputError(
                f"{cause}. If the imagery has moved, name {what} with --{self.date}."
            ) from error

    def find(self, path: str) -> Image:
        """A product's path may be a pattern, or lie in an archive: only a listing leads to it."""
        if not gdal.is_virtual(path) and not os.path.lexists(path):
            holder = next(parent for parent in Path(path).absolute().parents if parent.exists())
            if is_archive(holder.name) or (path.endswith("*") and holder == Path(path).parent):
                for found in self._listing(str(holder), recursive=False):
                    if found.path == path:
                        return self._opened(found)
        return self._opened(path)

    def named(self, name: str) -> Image | None:
        """The sheet of that name in the survey's folder, which a run may have failed on."""
        if root := self.given or self._remembered or self._results.summary["inputs"][self.date]:
            for found in self._listing(root, recursive=True):
                if _steps(found.path)[-1] == name:
                    return self._opened(found)
        return None

    def _moved(self, recorded: Record, place: str) -> Image:
        fault = InputError(
            f"{place}: does not hold {_steps(recorded['path'])[-1]}, which the run read as "
            f"{recorded['path']}. Give --{self.date} the place of that imagery."
        )
        if not (self._results.is_survey and os.path.isdir(place)):
            try:
                return self._checked(self._opened(place), recorded)
            except InputError:
                if not (os.path.isdir(place) or (is_archive(place) and os.path.isfile(place))):
                    raise
        wanted = _steps(recorded["path"])[::-1]
        alike = [
            (sum(map(str.__eq__, wanted, steps)), found)
            for found in self._listing(place, recursive=True)
            if (steps := _steps(found.path)[::-1])[0] == wanted[0]
        ]
        if not alike:
            raise fault
        return self._checked(self._opened(max(alike, key=lambda item: item[0])[1]), recorded)

    def _opened(self, location: str | Found) -> Image:
        return open_image(location, Notes(silent=True), self._crs)

    def _checked(self, image: Image, recorded: Record) -> Image:
        own, wanted = image.grid, grid_of(recorded)
        count = 3 if image.has_palette else image.count
        is_same = own.box == wanted.box and np.allclose(
            own.transform[:6], wanted.transform[:6], 1e-9, abs(wanted.transform.a) * 1e-6
        )
        if not is_same or max(recorded["bands"]) > count:
            raise InputError(
                f"{image.path}: is not the image that the run read, for it differs in size, place "
                f"or bands. Give --{self.date} the place of {recorded['path']}."
            )
        return image

    def _listing(self, holder: str, recursive: bool) -> list[Found]:
        with self._lock:
            if (key := (holder, recursive)) not in self._listings:
                self._listings[key] = []
                if os.path.isfile(holder):
                    entries = list(Entry(os.path.abspath(holder)).unpacked())
                    self._listings[key] = find_images(entries)
                else:
                    with suppress(InputError):
                        found = find_sheets(Path(holder), recursive, Notes(silent=True)).values()
                        self._listings[key] = [f for f in found if not isinstance(f, InputError)]
            return self._listings[key]


def _steps(path: str) -> list[str]:
    """Folders and name without their endings, since a move may have unpacked or converted it."""
    *folders, name = re.split(r"[/\\]", ENDINGS.sub("", path.replace("}", "").rstrip("*")))
    return [*folders, re.sub(r"\.[A-Za-z]\w{1,3}$", "", name)]
