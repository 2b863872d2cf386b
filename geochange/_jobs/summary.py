"""summary.json: the parts that `detect` and `batch` share."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from geochange._engines.base import Execution
from geochange._jobs.method import Method
from geochange._jobs.plan import Plan
from geochange._jobs.settings import Settings
from geochange._notes import Notes
from geochange._raster import geodesy
from geochange._raster.grid import Grid
from geochange._raster.pair import pixel_size
from geochange._raster.reader import Source
from geochange._vector.features import Shaping, Totals

FORMAT = 1

# In pixels of the model's grid. Networks learn to overlook small shifts; IR-MAD cannot.
_HARMFUL_SHIFT = {"network": 2.5, "irmad": 0.75}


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
    if settings.nodata is not None and not math.isfinite(settings.nodata):
        chosen["nodata"] = str(settings.nodata)
    return {
        "format": FORMAT,
        "geochange": version("geochange"),
        "model": {
            "name": method.card.name,
            "sha256": method.model.sha256 if method.model else None,
            "terms": method.card.terms,
            "classes": list(method.classes),
        },
        "settings": chosen,
        "engine": execution.engine,
        "device": execution.device,
        "precision": execution.precision,
    }


def describe_source(source: Source) -> dict[str, Any]:
    header = source.header
    return {
        "path": header.path,
        "dtype": header.dtype,
        "bands": list(source.bands),
    } | describe_grid(header.grid)


def describe_grid(grid: Grid) -> dict[str, Any]:
    return {
        "width": grid.width,
        "height": grid.height,
        "crs": geodesy.describe(grid.crs) if grid.crs else None,
        "transform": list(grid.transform[:6]) if grid.is_located else None,
    }


def describe_changes(totals: Totals, classes: tuple[str, ...]) -> dict[str, Any]:
    def known(area: float) -> float | None:
        return None if math.isnan(area) else round(area, 3)

    from_to = [
        {
            "from": classes[key // 256 - 1],
            "to": classes[key % 256 - 1],
            "pixels": totals.pixels[key],
            "area_m2": known(totals.area[key]),
        }
        for key in sorted(totals.pixels if classes else ())
    ]
    return {
        "changed_pixels": totals.pixels.total(),
        "changed_area_m2": known(sum(totals.area.values())) if totals.has_area else None,
        "polygon_count": totals.polygons,
        "polygons_by_type": dict(sorted(totals.by_type.items())),
        "from_to": from_to,
    }


def describe_shift(
    plan: Plan, settings: Settings, notes: Notes, sheet: str | None = None
) -> dict[str, Any] | None:
    """The measured shift in PRE's pixels. Passes on what calibration has to say."""
    calibration = plan.calibration
    for text in calibration.assumptions:
        notes.assume(text)
    for text in calibration.warnings:
        notes.warn(text)
    if calibration.measured_shift is None:
        return None
    cols, rows = (
        round(v, 2) + 0.0 for v in plan.rescaler.in_result_pixels(calibration.measured_shift)
    )
    size = pixel_size(plan.grid, settings.gsd)
    metres = round(math.hypot(cols * size[0], rows * size[1]), 2) if size else None
    amount = f"{math.hypot(cols, rows):.1f} pixels" + (f" ({metres:g} m)" if metres else "")
    harmful = _HARMFUL_SHIFT["network" if plan.method.model else "irmad"]
    if settings.align:
        notes.assume(f"POST is moved by {amount} to match PRE.", sheet)
    elif math.hypot(*calibration.measured_shift) >= harmful:
        notes.warn(
            f"POST is shifted by {amount} against PRE, which can cause false change. "
            "--align corrects it.",
            sheet,
        )
    return {"columns": cols, "rows": rows, "metres": metres, "corrected": settings.align}


def write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", "utf-8", "backslashreplace")
