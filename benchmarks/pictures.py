"""One picture of what each building model flags on ground that is known to mislead.

Needs ../shared. No model was trained on these pairs.
Usage: python -m benchmarks.pictures [MODEL ...]
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import geochange
from benchmarks.accuracy import DEFAULT, OPEN
from benchmarks.common import DATA, WORK, read
from geochange._types import Array

_SIDE = 256
_FRANCE, _XBD = "pairs/elsewhere/france/{}/", "damage/xbd_512/val/{}/"
_NAIP = "geotiff/naip/{}/"
GROUND = {
    "Green field": _FRANCE + "test_32.jpg",
    "Pitch and pond": _FRANCE + "val_142.jpg",
    "Bare soil": _XBD + "santa-rosa-wildfire_00000099_00.jpg",
    "Water": _XBD + "hurricane-michael_00000095_01.jpg",
    "Works yard": _XBD + "hurricane-michael_00000022_11.jpg",
    "Yard of trailers": _XBD + "hurricane-michael_00000242_11.jpg",
    "Car park": _NAIP + "claremont_67.tif",
    "Large roofs": _NAIP + "riverside_4.tif",
    "Row of houses": _NAIP + "riverside_41.tif",
}


def panel(path: Path, title: str, flagged: Path | None = None) -> Image.Image:
    colours = read(path)[:3].transpose(1, 2, 0).copy()
    if flagged:
        mask = read(flagged)[0] == 1
        colours[mask] = colours[mask] // 3 + np.array([170, 0, 0], np.uint8)
        title += f" {mask.mean():.1%}"
    image = Image.fromarray(colours).resize((_SIDE, _SIDE))
    ImageDraw.Draw(image).text((3, 2), title, "yellow", stroke_width=1, stroke_fill="black")
    return image


def row(title: str, pattern: str, models: list[str]) -> Array:
    dates = ("2016", "2020") if pattern.startswith(_NAIP) else "AB"
    pre, post = (DATA / pattern.format(date) for date in dates)
    panels = [panel(pre, title), panel(post, "")]
    for model in models:
        with tempfile.TemporaryDirectory() as out:
            result = geochange.detect(pre, post, out, model=model)
            panels.append(panel(post, Path(model).name, result.change))
    return np.hstack([np.asarray(image) for image in panels])


if __name__ == "__main__":
    logging.getLogger("geochange").setLevel(logging.ERROR)
    named = sys.argv[1:] or [f"{DEFAULT}-v1", DEFAULT, f"{OPEN}-v1", OPEN]
    rows = [row(title, pattern, named) for title, pattern in GROUND.items()]
    WORK.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.vstack(rows)).save(WORK / "ground.png")
    print(WORK / "ground.png")
