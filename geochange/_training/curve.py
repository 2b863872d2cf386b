"""The learning curve, as a table and as a picture."""

import csv
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from geochange._files import atomic

History = list[dict[str, float]]

HISTORY, CURVE = "history.csv", "curve.png"

_PANEL, _LEFT, _TOP, _BOTTOM = (400, 260), 60, 36, 44
_PLOTTED = {"loss": "Training loss", "f1": "Validation F1"}
_LINE = (0, 110, 200)


def write_curve(history: History, folder: Path) -> None:
    """history.csv and curve.png."""
    with atomic(folder / HISTORY) as partial, partial.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(history[-1]))
        writer.writeheader()
        writer.writerows(history)
    names = [name for name in _PLOTTED if name in history[-1]]
    width, height = _PANEL
    page = Image.new("RGB", ((width + _LEFT) * len(names) + 30, _TOP + height + _BOTTOM), "white")
    for index, name in enumerate(names):
        _plot(ImageDraw.Draw(page), history, name, _LEFT + index * (width + _LEFT))
    with atomic(folder / CURVE) as partial:
        page.save(partial)


def _plot(draw: ImageDraw.ImageDraw, history: History, name: str, left: int) -> None:
    (width, height), font = _PANEL, ImageFont.load_default(14)
    top = 1 if name == "f1" else max(row[name] for row in history) or 1
    last = history[-1]["step"]
    draw.text((left, 10), _PLOTTED[name], "black", font)
    for tick in range(5):
        x, y = left + width * tick / 4, _TOP + height * (1 - tick / 4)
        draw.line((left, y, left + width, y), "lightgrey")
        draw.text((left - 6, y), f"{top * tick / 4:.2f}", "black", font, anchor="rm")
        draw.text((x, _TOP + height + 6), f"{last * tick / 4:.0f}", "black", font, anchor="mt")
    draw.text((left + width / 2, _TOP + height + 24), "step", "black", font, anchor="mt")
    points = [
        (left + width * row["step"] / last, _TOP + height * (1 - row[name] / top))
        for row in history
    ]
    draw.line(points, _LINE, 2)
    for point in points:
        draw.circle(point, 3, _LINE)
