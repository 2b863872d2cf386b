"""Both dates as the run compared them: its bands, levels and registration."""

import json
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geochange._errors import InputError
from geochange._inputs.pair import Date, Pair, at_scale, pixel_size
from geochange._inputs.radiometry import Scaling
from geochange._plan.calibrate import calibrate
from geochange._plan.detectors import Detector, Irmad, Network
from geochange._plan.plan import CALIBRATION, Calibration, Scene
from geochange._plan.settings import Settings
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._raster.mosaic import Readers
from geochange._raster.reader import Source
from geochange._review.places import Places
from geochange._review.results import Part, Results
from geochange._review.run_model import run_model
from geochange._types import Bytes, Mask
from geochange._zoo.find import IRMAD

DATES = "pre", "post"

_TRIED = 20  # sheets, before the page opens


class _Group(NamedTuple):
    """Sheets with one calibration, on a grid."""

    pair: Pair
    scene: Scene
    scalings: tuple[Scaling, Scaling]


class Imagery:
    """Opens each file when it is first seen. Clouds, collars and masked ground show as they are.

    Attributes:
        faults: for each file that cannot be shown, why.
    """

    def __init__(
        self, results: Results, moved: tuple[str | None, str | None], for_model: bool = False
    ) -> None:
        """`for_model` gives all the bands that the model took, and not those of a picture."""
        self._results, self._for_model = results, for_model
        self.places = [Places(results, date, moved[n]) for n, date in enumerate(DATES)]
        self.readers = Readers()
        self.faults: dict[str, str] = {}
        self._sources: dict[tuple[object, ...], Source | None] = {}
        self._calibrations: dict[str, Calibration] = {}
        self._by_part: dict[Part, Calibration] = {}
        self._lock = threading.RLock()

    def check(self) -> None:
        """Fills `faults` from a sample. A new place that the user has named must be right."""
        parts = list(self._results.parts.values())
        for date, places in enumerate(self.places):
            lost = [part for part in parts if any(map(_is_gone, _paths(part, places.date)))]
            known = len(self.faults)
            found = [self.sources(part, date) for part in [*parts[:1], *lost][:_TRIED]]
            if places.given and found and not any(found):
                raise InputError(list(self.faults.values())[min(known, len(self.faults) - 1)])
            places.remember()

    def sources(self, part: Part, date: int) -> list[Source]:
        found = []
        for recorded in part.inputs(DATES[date]):
            with self._lock:
                if (key := (date, recorded["path"], *recorded["bands"])) not in self._sources:
                    self._sources[key] = None
                    try:
                        image = self.places[date].open(recorded)
                    except InputError as error:
                        self.faults[recorded["path"]] = str(error)
                        continue
                    nodata = self._results.summary["settings"].get("nodata")
                    source = Source.of(
                        image,
                        tuple(recorded["bands"]),
                        None if nodata is None else float(nodata),
                        image.has_palette,
                    )
                    self._sources[key] = (
                        source if self._all_bands else Date((source,)).picture.own[0]
                    )
            found.append(self._sources[key])
        return [source for source in found if source]

    @property
    def _all_bands(self) -> bool:
        return self._for_model or bool(self._results.summary["settings"].get("match_radiometry"))

    def read(
        self, parts: Sequence[Part], grid: Grid, date: int, rough: tuple[int, int] | None = None
    ) -> tuple[Bytes, Mask] | None:
        """C x H x W values and their validity; or a `rough` pick of them in that shape."""
        total = None
        for group in self._groups(parts, grid, date):
            placed = group.pair.dates[date]
            values, valid = placed.glance(grid.box, rough) if rough else placed.read(grid.box)
            for path in placed.unreadable:
                self.faults[path] = f"{path}: cannot be read in places. It may be damaged or gone."
            scaled = group.scalings[date](np.where(valid, values, 0))
            if not self._for_model:
                scaled = scaled[(group.scene.pre, group.scene.post)[date].shown]
            if total is None:
                total = scaled, valid
            else:
                total = np.where(total[1], total[0], scaled), total[1] | valid
        return total

    def _groups(self, parts: Sequence[Part], grid: Grid, date: int) -> Iterator[_Group]:
        """Only `date` of each pair is read, so that one shows even if the other is gone."""
        groups: dict[int, list[Part]] = {}
        for part in parts:
            groups.setdefault(id(self._calibration(part)), []).append(part)
        for members in groups.values():
            sources = {id(s): s for part in members for s in self.sources(part, date)}
            if sources:
                files, calibration = (
                    Date((), tuple(sources.values())),
                    self._calibration(members[0]),
                )
                scene = Scene(self.model_grid(members[0]), files, files)
                yield _Group(
                    calibration.pair(scene, grid, self.readers), scene, calibration.scalings
                )

    def model_grid(self, part: Part) -> Grid:
        """The part's grid at the model's scale, in whose pixels a shift is counted."""
        upright, size = part.grid.upright(), pixel_size(part.grid, self._results.gsd)
        return at_scale(upright, size, self._model_gsd) if size and self._model_gsd else upright

    @cached_property
    def _model_gsd(self) -> float | None:
        model = self._results.summary["model"]
        if "gsd" not in model:
            return self._detector.card.gsd
        gsd: float | None = model["gsd"]
        return gsd

    @cached_property
    def _detector(self) -> Detector:
        """For the summaries of earlier releases. Without the model, IR-MAD's is the best guess."""
        with suppress(InputError):
            if self._results.summary["model"]["name"] != IRMAD.name:
                return Network(run_model(self._results, exact=False))
        return Irmad()

    def _calibration(self, part: Part) -> Calibration:
        with self._lock:
            if part not in self._by_part:
                stored = part.record.get("calibration")
                if (text := json.dumps(stored)) not in self._calibrations:
                    found = CALIBRATION.validate_json(text) if stored else self._measured(part)
                    self._calibrations[text] = replace(found, collars=(False, False))
                self._by_part[part] = self._calibrations[text]
            return self._by_part[part]

    def _measured(self, part: Part) -> Calibration:
        """An earlier `detect` recorded only whether it had aligned, so it is measured again."""
        record, grid = part.record, self.model_grid(part)
        pre, post = (Date(tuple(self.sources(part, date))) for date in (0, 1))
        shift = record.get("shift") or {}
        is_fitted = (record.get("registration") or {}).get("correction", "none") != "none"
        found = Calibration((Scaling(), Scaling()), None, (0, 0), None, (), ())
        if pre.own or post.own:
            match = record["settings"]["match_radiometry"]
            settings = Settings(align=is_fitted, match_radiometry=match)
            scene = Scene(grid, pre if pre.own else post, post if post.own else pre)
            with suppress(InputError):  # the first tile will meet the same fault, and tell of it
                found = calibrate(scene, settings, self._detector, None)
        if shift.get("corrected") and "registration" not in record:
            moved = part.grid.offset_in(grid, (shift["columns"], shift["rows"]))
            found = replace(found, shift=moved)
        return found


def _paths(part: Part, date: str) -> list[str]:
    return [recorded["path"] for recorded in part.inputs(date)]


def _is_gone(path: str) -> bool:
    return not (gdal.is_virtual(path) or os.path.exists(path))
