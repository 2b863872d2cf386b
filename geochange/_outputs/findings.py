"""How far the imagery can be trusted, for the summary and as notes to the user."""

import math
from collections import Counter
from typing import Any

from geochange._inputs.pair import mean_size, pixel_size
from geochange._notes import Notes
from geochange._plan.alignment import Alignment
from geochange._plan.plan import Plan
from geochange._plan.settings import Settings


def describe_registration(
    plan: Plan, settings: Settings, notes: Notes, sheet: str | None
) -> dict[str, Any]:
    """In PRE's pixels. Passes on what calibration has to say."""
    calibration, size = plan.calibration, pixel_size(plan.grid, settings.gsd)
    for text in calibration.assumptions:
        notes.assume(text)
    for text in calibration.warnings:
        notes.warn(text)
    is_corrected, shift = bool(any(calibration.shift) or calibration.field or settings.align), None
    found = calibration.alignment
    if calibration.measured_shift:
        moved = plan.scene.grid.offset_in(plan.grid, calibration.measured_shift)
        cols, rows = (round(v, 2) + 0.0 for v in moved)
        metres = round(math.hypot(cols * size[0], rows * size[1]), 2) if size else None
        shift = {"columns": cols, "rows": rows, "metres": metres, "corrected": is_corrected}
        error = math.hypot(*calibration.measured_shift)  # all that an earlier release measured
        found = found or Alignment(
            "shift" if is_corrected else "none", 0, error, error * (not is_corrected)
        )
    if found is None:
        return {"shift": shift, "registration": None}
    scale = math.hypot(*plan.scene.grid.offset_in(plan.grid, (1, 0)))

    def amount(pixels: float) -> str:
        metres = f" ({pixels * scale * mean_size(size):.3g} m)" if size else ""
        return f"{pixels * scale:.1f} pixels{metres}"

    how = {"shift": "one shift", "affine": "an affine fit", "field": "a smooth field"}
    done = f"POST is moved by {amount(found.error)} to match PRE, with {how.get(found.kind)}."
    if found.kind != "none" and settings.align:
        notes.assume(done, sheet)
    elif found.kind != "none":
        notes.warn(f"{done} So large an error causes false change. --no-align forbids this.", sheet)
    if found.remaining >= plan.method.detector.harmful_shift:
        text = f"POST is shifted by {amount(found.remaining)} against PRE"
        remedy = "--align corrects it."
        if is_corrected:
            text = f"After aligning, the dates still differ by {amount(found.remaining)} in places"
            remedy = "Orthorectify them with a surface model."
        notes.warn(f"{text}, which can cause false change. {remedy}", sheet)
    errors = {"error_pixels": found.error, "remaining_pixels": found.remaining}
    registration = {"correction": found.kind, "tie_points": found.tie_points}
    return {
        "shift": shift,
        "registration": registration | {k: round(v * scale, 2) for k, v in errors.items()},
    }


def describe_coverage(
    parts: list[dict[str, Any]], settings: Settings, notes: Notes
) -> dict[str, Any]:
    """What was not seen or examined, in the scene or the finished sheets; and all notes."""
    valid = sum(part["valid_pixels"] for part in parts)
    unseen = sum((Counter(part.get("unseen_pixels")) for part in parts), Counter[str]())
    whole = max(valid + unseen.total(), 1)
    if clouds := {gap: n for gap, n in unseen.items() if gap not in ("no_data", "collar", "mask")}:
        causes = ", ".join(
            f"{gap.replace('_', ' ')} {share(n / whole)}" for gap, n in clouds.items()
        )
        notes.warn(
            f"{share(sum(clouds.values()) / whole)} of the ground could not be seen for clouds "
            f"({causes}), and is nodata. --keep-clouds compares it anyway."
        )
    if unseen["collar"]:
        notes.warn(
            f"{share(unseen['collar'] / whole)} of the ground lies in a white or black collar "
            "that the files do not declare, and is nodata. --keep-collars compares it anyway."
        )
    if unseen["mask"]:
        notes.assume(f"{share(unseen['mask'] / whole)} of the ground is masked, and is nodata.")
    elif parts and (settings.mask or settings.pre_mask or settings.post_mask):
        notes.warn("The mask hides nothing of the imagery. Check its place, CRS and nodata value.")
    if parts and not valid:
        notes.warn(
            "No pixel has data at both dates, so all is nodata. Check --nodata and the masks."
        )
    coverage: dict[str, Any] = {
        "unseen_pixels": dict(unseen),
        "unseen_share": round(unseen.total() / whole, 6),
    }
    examined: int = sum(part.get("examined_pixels", part["valid_pixels"]) or 0 for part in parts)
    coverage["examined_share"] = round(examined / valid, 6) if valid else 0
    if examined < valid:
        notes.assume(
            f"After screening, the model looked at {share(examined / valid)} of the imagery. The "
            "rest counts as unchanged. --no-screen has it look at all."
        )
    return coverage | {"warnings": notes.warnings, "assumptions": notes.assumptions}


def share(fraction: float) -> str:
    return f"{fraction:.1%}" if fraction >= 0.001 else "under 0.1%"
