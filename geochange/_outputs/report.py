"""report.html: one file that loads nothing, of bounded size.

Text from outside reaches the page through `_text` alone.
"""

import base64
import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from PIL import Image

from geochange import _palette as palette
from geochange._layers import CHANGE_TYPES
from geochange._outputs.findings import share
from geochange._outputs.highlights import Highlight
from geochange._outputs.views import View

REPORT = "report.html"

Summary = Mapping[str, Any]

_FORMAT = 1
_MOST_ROWS, _MOST_CHARACTERS = 200, 600
_LEAST_SWIPE = 760  # pixels on its longer side
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_REVIEW = (
    '<p id="review">This page shows a few changes. To check each one, and to accept or reject it, '
    "run <code>geochange review FOLDER</code> on the folder of these results.</p>"
)
_SETTINGS = ("threshold", "window", "stride", "tta", "min_area", "simplify", "regularize")


@dataclass(frozen=True)
class Exhibit:
    """A change in the gallery, with its place as lines of text."""

    change: Highlight
    view: View
    place: tuple[str, ...]


@dataclass(frozen=True)
class Pictures:
    """`caption` says what the `swipe` shows; the galleries are keyed by their titles."""

    swipe: View | None
    caption: str
    galleries: Mapping[str, Sequence[Exhibit]]


def write_page(path: Path, summary: Summary, pictures: Pictures) -> None:
    style, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("report.css", "report.js")
    )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="geochange-format" content="{_FORMAT}"><link rel="icon" href="data:,">',
        f"<title>Change report</title><style>{style}</style><body><h1>Change report</h1>",
        _inputs(summary["inputs"]),
        _totals(summary),
        _REVIEW,
        _section("warnings", "Warnings", _list(summary["warnings"])),
        _section("buildings", "Buildings", _buildings(summary)),
        _section("unseen", "Ground that could not be seen", _unseen(summary)),
        _section("overview", "Before and after", _swipe(pictures)),
        _section("from-to", "From and to", _from_to(summary["from_to"])),
        *(
            _section(title.lower().replace(" ", "-"), title, _gallery(exhibits))
            for title, exhibits in pictures.galleries.items()
        ),
        _section("sheets", "Sheets", _sheets(summary)),
        _section("model", "Model and settings", _model(summary)),
        _section("assumptions", "What was assumed", _list(summary["assumptions"])),
        f"<script>{script}</script></html>",
    ]
    path.write_text("\n".join(parts), "utf-8", "backslashreplace")


def _text(value: object) -> str:
    text = str(value)
    return html.escape(text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…")


def _section(name: str, title: str, body: str) -> str:
    return f'<section id="{name}"><h2>{title}</h2>{body}</section>' if body else ""


def _rest(count: int) -> str:
    more = count - _MOST_ROWS
    return f'<p class="muted">{more:,} more are in summary.json.</p>' if more > 0 else ""


def _list(items: Sequence[str]) -> str:
    shown = "".join(f"<li>{_text(item)}</li>" for item in items[:_MOST_ROWS])
    return f"<ul>{shown}</ul>{_rest(len(items))}" if items else ""


def _table(header: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows[:_MOST_ROWS])
    return f"<table>{line('th', header)}{body}</table>{_rest(len(rows))}" if rows else ""


def _area(square_metres: float | None) -> str:
    if square_metres is None or math.isnan(square_metres):
        return "area unknown"
    if square_metres >= 1e6:
        return f"{square_metres / 1e6:,.2f} km²"
    return f"{square_metres:,.{int(square_metres < 10)}f} m²"


def _key(change_type: str) -> str:
    colour = next(palette.BY_TYPE[n] for n, name in CHANGE_TYPES.items() if name == change_type)
    return _keyed(change_type, colour)


def _keyed(name: str, colour: palette.Colour) -> str:
    return f'<span class="key" style="background:#{bytes(colour).hex()}"></span>{_text(name)}'


def _inputs(inputs: Mapping[str, Any]) -> str:
    titles = {"pre": "Before", "post": "After", "manifest": "Manifest"}
    paths = {key: v["path"] if isinstance(v, dict) else v for key, v in inputs.items() if v}
    lines = (f"{titles[key]}: {_text(path)}" for key, path in paths.items())
    return f'<p class="muted" id="inputs">{"<br>".join(lines)}</p>'


def _totals(summary: Summary) -> str:
    area = summary["changed_area_m2"]
    totals = {
        "polygons": f"{summary['polygon_count']:,}",
        "changed in all": f"{summary['changed_pixels']:,} pixels" if area is None else _area(area),
    }
    if summary.get("valid_pixels"):
        totals["of the imagery"] = f"{summary['changed_pixels'] / summary['valid_pixels']:.2%}"
    if summary["unseen_pixels"]:
        totals["could not be seen"] = share(summary["unseen_share"])
    if sheets := summary.get("sheets"):
        done = sum(sheet["status"] == "done" for sheet in sheets)
        totals["sheets done"] = f"{done:,} of {len(sheets):,}"
    totals |= {_key(name): f"{count:,}" for name, count in summary["polygons_by_type"].items()}
    return _boxes("totals", totals)


def _boxes(name: str, values: Mapping[str, str]) -> str:
    boxes = "".join(f"<div><b>{value}</b>{label}</div>" for label, value in values.items())
    return f'<div class="totals" id="{name}">{boxes}</div>'


def _buildings(summary: Summary) -> str:
    if (buildings := summary["buildings"]) is None:
        return ""
    whose = "that the model finds" if buildings["source"] == "model" else "of the register"
    statuses = {
        _keyed(s, palette.BY_STATUS[s]): f"{n:,}" for s, n in buildings["by_status"].items()
    }
    if not (grades := buildings["by_damage"]):
        return _boxes("statuses", statuses) + (
            '<p class="muted">"Built" is in the register and absent at the earlier date; "new" is '
            "not in the register. Each is a row of the layer <b>buildings</b> in changes.gpkg.</p>"
        )
    colours = zip(grades, palette.grade_colours(len(grades)), strict=True)
    counts = {_keyed(grade, colour): f"{grades[grade]:,}" for grade, colour in colours}
    counts |= dict([statuses.popitem()])  # those not seen
    return _boxes("grades", counts) + (
        "<p><b>These grades are a first look, to be checked by a person</b> before anyone acts on "
        f"them. They are of the buildings {whose}, and hold only if the image called Before is "
        "from before the disaster. Each is a row of the layer <b>buildings</b> in changes.gpkg, "
        "whose status is removed if it is destroyed, and altered if its damage is major.</p>"
    )


def _unseen(summary: Summary) -> str:
    counts = sorted(summary["unseen_pixels"].items(), key=lambda item: -item[1])
    each = summary["unseen_share"] / max(sum(count for _, count in counts), 1)
    rows = [(gap.replace("_", " "), share(count * each), f"{count:,}") for gap, count in counts]
    note = '<p class="muted">It is hatched below, and is neither changed nor unchanged.</p>'
    return _table(("Cause", "Share of the ground", "Pixels"), rows) + note * bool(rows)


def _image(image: Image.Image, role: str) -> str:
    buffer, kind = io.BytesIO(), "png" if role == "outlines" else "jpeg"
    image.save(buffer, kind, quality=80)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img class="{role}" alt="{role}" src="data:image/{kind};base64,{data}">'


def _swipe(pictures: Pictures) -> str:
    if (view := pictures.swipe) is None:
        return ""
    width = round(view.after.width * max(_LEAST_SWIPE / max(view.after.size), 1))
    layers = (_image(getattr(view, role), role) for role in ("after", "before", "outlines"))
    return (
        f'<p class="muted">{_text(pictures.caption)}. Drag across it to compare the dates.</p>'
        '<div class="controls">Before'
        '<input id="position" type="range" step="any" aria-label="Swipe" autocomplete="off">After'
        '<label><input id="show" type="checkbox" checked> Outlines</label></div>'
        f'<div id="swipe" class="layers" style="width:{width}px">{"".join(layers)}</div>'
    )


def _from_to(transitions: Sequence[Summary]) -> str:
    ordered = sorted(transitions, key=lambda entry: -entry["pixels"])
    rows = [(e["from"], e["to"], _area(e["area_m2"]), f"{e['pixels']:,}") for e in ordered]
    return _table(("From", "To", "Area", "Pixels"), rows)


def _gallery(exhibits: Sequence[Exhibit]) -> str:
    figures = "".join(map(_figure, exhibits))
    return f'<div class="gallery">{figures}</div>' if figures else ""


def _figure(exhibit: Exhibit) -> str:
    view, fields = exhibit.view, exhibit.change.attributes
    outlines = _image(view.outlines, "outlines")
    chips = "".join(
        f'<div class="layers">{_image(getattr(view, role), role)}{outlines}</div>'
        for role in ("before", "after")
    )
    facts = [_key(fields["change_type"]), _area(fields["area_m2"])]
    facts.append(f"confidence {fields['confidence']:.2f}")
    details = [f"fid {exhibit.change.fid}"]
    if "from_class" in fields:
        details.append(f"{_text(fields['from_class'])} → {_text(fields['to_class'])}")
    if "sheet" in fields:
        details.append(f"sheet {_text(fields['sheet'])}")
    lines = [
        *(f'<span class="place">{_text(x)}</span>' for x in exhibit.place),
        " · ".join(details),
    ]
    return (
        f'<figure><div class="chips">{chips}</div><figcaption>{" · ".join(facts)}<br>'
        f"<small>{'<br>'.join(lines)}</small></figcaption></figure>"
    )


def _sheets(summary: Summary) -> str:
    rows = [(s["name"], s["status"], s.get("error", "")) for s in summary.get("sheets", [])]
    for date, paths in summary.get("unpaired", {}).items():
        rows += [(Path(path).name, "unpaired", f"only in {date.upper()}") for path in paths]
    order = ("failed", "unpaired", "done")
    return _table(("Sheet", "Status", ""), sorted(rows, key=lambda row: order.index(row[1])))


def _model(summary: Summary) -> str:
    model, settings = summary["model"], summary["settings"]
    rows = [
        ("Model", model["name"]),
        ("Its terms", model["terms"] or "not stated"),
        *([("Other models", summary["advice"])] if summary["advice"] else []),
        ("Its SHA-256", model["sha256"] or "it has no weights"),
        *(
            [("Screened by", ", ".join(map(str, summary["screen"].values())))]
            if summary["screen"]
            else []
        ),
        ("Run with", ", ".join(summary[key] for key in ("engine", "device", "precision"))),
        ("Settings", ", ".join(f"{key} {str(settings[key]).lower()}" for key in _SETTINGS)),
        ("geochange", summary["geochange"]),
    ]
    return _table((), rows)
