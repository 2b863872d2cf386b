"""summary.json: the parts that `detect` and `batch` share."""

import json
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from geochange._engines.base import Execution
from geochange._errors import InputError
from geochange._notes import Notes
from geochange._outputs.findings import describe_registration
from geochange._plan.method import Method
from geochange._plan.plan import CALIBRATION, Plan
from geochange._plan.settings import Settings
from geochange._raster import geodesy
from geochange._raster.grid import Grid
from geochange._raster.reader import Source
from geochange._secrets import scrubbed
from geochange._vector.features import Shaping
from geochange._zoo.find import IRMAD, named_models

FORMAT = 1
SUMMARY = "summary.json"

Record = dict[str, Any]


class Stopwatch:
    """Seconds by stage. One that runs inside another is not counted twice."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._stages: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter() - sum(self._stages.values())
        yield
        seconds = time.perf_counter() - sum(self._stages.values()) - start
        self._stages[name] = self._stages.get(name, 0) + seconds

    def timings(self) -> dict[str, float]:
        stages = self._stages | {"total": time.perf_counter() - self._start}
        return {name: round(seconds, 3) for name, seconds in stages.items()}


def describe_run(
    method: Method, settings: Settings, shaping: Shaping, execution: Execution
) -> dict[str, Any]:
    chosen = settings.model_dump(mode="json") | method.describe() | vars(shaping)
    chosen["screen"] = method.screen is not None
    if settings.nodata is not None and not math.isfinite(settings.nodata):
        chosen["nodata"] = str(settings.nodata)
    return {
        "format": FORMAT,
        "geochange": version("geochange"),
        "model": {
            "name": method.card.name,
            "sha256": method.detector.sha256,
            "terms": method.card.terms,
            "classes": list(method.classes),
            "gsd": method.card.gsd,
            "path": _own_model(settings.model),
            "grades": list(method.grades),
            "ordered": bool(method.card.ordered),
        },
        "screen": method.screen
        and {"name": method.screen.card.name, "terms": method.screen.card.terms},
        "settings": chosen,
        "engine": execution.engine,
        "device": execution.device,
        "precision": execution.precision,
    }


def _own_model(model: str) -> str | None:
    """Where a model lies that was given by its path, so that it is found from any folder."""
    is_path = os.path.exists(model) and model not in ("auto", IRMAD.name, *named_models())
    return os.path.abspath(model) if is_path else None


def describe_plan(
    plan: Plan, settings: Settings, notes: Notes, sheet: str | None = None
) -> dict[str, Any]:
    (pre,), post = (map(_describe_source, date.own) for date in (plan.scene.pre, plan.scene.post))
    return {
        "inputs": {"pre": pre, "post": list(post) if plan.is_sheet else next(post)},
        "grid": describe_grid(plan.grid),
        "calibration": CALIBRATION.dump_python(replace(plan.calibration, irmad=None), mode="json"),
    } | describe_registration(plan, settings, notes, sheet)


def _describe_source(source: Source) -> dict[str, Any]:
    header, stored = source.header, () if source.use_palette else source.bands
    return {
        "path": header.path,
        "dtype": header.dtype,
        "bands": list(source.bands),
        "scales": [header.scales[band - 1] for band in stored],
        "offsets": [header.offsets[band - 1] for band in stored],
    } | describe_grid(header.grid)


def describe_grid(grid: Grid) -> dict[str, Any]:
    return {
        "width": grid.width,
        "height": grid.height,
        "crs": geodesy.describe(grid.crs) if grid.crs else None,
        "transform": list(grid.transform[:6]) if grid.is_located else None,
    }


def write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(scrubbed(content), indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", "utf-8", "backslashreplace")


def read_record(path: Path) -> Record | None:
    """A summary.json, or None if there is no whole one."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return None
    if record["format"] > FORMAT:
        raise InputError(
            f"{path}: was written by a newer geochange. Upgrade, or choose another folder."
        )
    return record
