"""From the evidence on a building to its status and grade. docs/buildings.md gives the rules."""

from collections.abc import Sequence

import numpy as np

from geochange._layers import Status
from geochange._types import Array

Sums = dict[str, Array]

# Shares of a footprint.
_WHOLE, _MUCH, _PART, _HARDLY = 0.65, 0.35, 0.2, 0.1
_SEEN_FOR_CHANGE, _SEEN_FOR_NONE = 0.5, 0.8
_LARGE_PART = 80  # square metres


def is_all(kind: str, sums: Sums) -> Array:
    """Whether the whole building has `appeared` or was `removed`. A mask often lacks a piece."""
    seen = np.maximum(sums["seen"], 1e-9)
    is_all_there_was = (sums[kind] >= _MUCH * seen) & (sums["standing"] < _HARDLY * seen)
    return np.asarray((sums[kind] >= _WHOLE * seen) | is_all_there_was)


def decide(area: Array, sums: Sums, grades: Sequence[str]) -> dict[str, Array]:
    """Our columns of the layer."""
    lost = sums["removed"] + sums["changed"]
    changed = lost + sums["appeared"]
    if grades:
        status, confidence, damage = _by_grade(sums, grades)
    else:
        status = _by_change(sums, lost)
        sure = _ratio(sums["certainty"] + sums["added_certainty"], changed + sums["added"])
        quiet = 1 - _ratio(sums["probability"], sums["seen"])
        confidence = np.where(status == Status.UNCHANGED, quiet, sure)
    seen = np.minimum(sums["seen"], sums["shown"]) / area
    needed = np.where(status == Status.UNCHANGED, _SEEN_FOR_NONE, _SEEN_FOR_CHANGE)
    hidden = (seen < needed) & (status != Status.NEW)
    share = np.maximum(changed, lost + sums["added"]) / area
    columns = {
        "status": np.where(hidden, Status.NOT_SEEN, status),
        "changed_share": np.minimum(share, 1).round(4),
        "confidence": np.clip(confidence * ~hidden, 0, 1).round(4),
    }
    return columns | ({"damage": np.where(hidden, None, damage)} if grades else {})  # type: ignore[call-overload]


def _by_change(sums: Sums, lost: Array) -> Array:
    rules = {
        Status.NEW: sums["is_new"] > 0,
        Status.BUILT: is_all("appeared", sums),
        Status.REMOVED: is_all("removed", sums),
        Status.ALTERED: (lost > 0) & (lost >= np.minimum(_PART * sums["seen"], _LARGE_PART)),
        Status.EXTENDED: sums["added"] > 0,
    }
    return np.select(list(rules.values()), list(map(str, rules)), str(Status.UNCHANGED))


def _by_grade(sums: Sums, grades: Sequence[str]) -> tuple[Array, Array, Array]:
    """The pixels on the roof vote, as in ChangeOS; all of them if the model sees hardly any."""
    count = len(grades)
    roof, everywhere = (
        np.stack([sums[f"{name}_votes_{grade}"] for grade in range(count)])
        for name in ("roof", "all")
    )
    votes = np.where(roof.sum(0) >= _PART * sums["seen"], roof, everywhere).round(6)
    grade = np.where(votes.any(0), count - 1 - votes[::-1].argmax(0), 0)  # of a tie, the worse
    status = np.select(
        [grade == count - 1, grade >= count // 2],
        [str(Status.REMOVED), str(Status.ALTERED)],
        str(Status.UNCHANGED),
    )
    return status, _ratio(votes.max(0), votes.sum(0)), np.array(grades, object)[grade]


def _ratio(part: Array, whole: Array) -> Array:
    return np.asarray(part / np.maximum(whole, 1e-9))
