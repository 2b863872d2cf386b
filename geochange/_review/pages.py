"""What the page is told, as plain values for JSON."""

import math
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import shapely

from geochange._errors import InputError
from geochange._inputs.pair import mean_size, pixel_size
from geochange._outputs.summary import Record
from geochange._review import vocabulary
from geochange._review.book import VERDICTS, Key, Mark
from geochange._review.catalogue import sizes
from geochange._review.layer import reading
from geochange._review.maps import Map, footprint
from geochange._review.measures import place_of
from geochange._review.session import Session
from geochange._review.stamping import FIELDS
from geochange._secrets import scrubbed
from geochange._vector.files import LAYER

_OWN_FIELDS = {"status", "damage", "confidence", "sheet", *FIELDS.values()}
_LOCATED_FAILURES = 200


def describe_results(session: Session) -> Record:
    results, summary = session.results, session.results.summary
    sheets = _sheets(session) if results.is_survey else []
    return {
        "run": session.run,
        "folder": results.folder.name,
        "model": summary["model"]["name"],
        "warnings": summary["warnings"],
        "unseen": summary.get("unseen_pixels", {}),
        "unseen_share": summary.get("unseen_share"),
        "unit": "m²" if results.crs or results.gsd else "px",
        "has_crs": results.crs is not None,
        "layers": list(session.book.layers),
        "maps": [_map(map_, results.gsd) for map_ in session.maps],
        "is_survey": results.is_survey,
        "sheets": sheets,
    }


def describe_layer(session: Session, layer: str) -> Record:
    catalogue = session.catalogue(layer)
    return {
        "name": layer,
        "count": len(catalogue.fids),
        "types": vocabulary.types(catalogue, session.results),
        "grades": catalogue.layer.grades,
    }


def _map(map_: Map, gsd: float | None) -> Record:
    size, more = pixel_size(map_.grid, gsd), len(map_.parts) - 1
    return {
        "name": f"{map_.parts[0].name}{f' and {more:,} more' * bool(more)}",
        "width": map_.grid.width,
        "height": map_.grid.height,
        "metres": size and mean_size(size),
    }


def _sheets(session: Session) -> list[Record]:
    """The failed ones first, then by the density of their changes."""
    counts = session.catalogue(LAYER).by_sheet()
    done: list[Record] = []
    for number, map_ in enumerate(session.maps):
        size = pixel_size(map_.grid, session.results.gsd)
        for part, shape in zip(map_.parts, map_.outlines, strict=True):
            count, ground = counts.get(part.name, 0), shape.area * math.prod(size or (1, 1)) / 1e6
            sheet = {"name": part.name, "map": number, "rings": rings(shape.simplify(1))}
            done.append(sheet | {"count": count, "density": count / ground})
    return _failed_sheets(session) + sorted(done, key=lambda sheet: -sheet["density"])


def _failed_sheets(session: Session) -> list[Record]:
    """With those that the later date does not cover."""
    summary = session.results.summary
    failed: list[Record] = []
    for entry in summary["sheets"]:
        if entry["name"] not in session.results.parts:
            error = entry.get("error", "Its folder of results is gone.")
            place = _locate(session, entry) if len(failed) < _LOCATED_FAILURES else {}
            failed.append({"name": entry["name"], "error": error} | place)
    for path in summary["unpaired"]["pre"][:_LOCATED_FAILURES]:
        entry = {"name": path.replace("\\", "/").rpartition("/")[2], "pre": path}
        if not any(entry["name"].startswith(f"{other['name']}.") for other in failed):
            error = "No imagery of the later date covers it."
            failed.append({"name": entry["name"], "error": error} | _locate(session, entry))
    return failed


def _locate(session: Session, entry: Record) -> Record:
    """A failed sheet has a place if one of its dates can still be opened."""
    for places in session.imagery.places:
        with suppress(InputError):
            path = entry.get("pre") if places.date == "pre" and not places.given else None
            image = places.find(path) if path else places.named(entry["name"])
            for number, map_ in enumerate(session.maps if image else ()):
                if image and (shape := footprint(image.grid, map_.grid)):
                    return {"map": number, "rings": rings(shape.simplify(1))}
    return {}


def rings(shape: shapely.Geometry) -> list[list[float]]:
    """Each as x, y, x, y and so on."""
    parts = shapely.get_rings(shapely.get_parts(shape))
    return [shapely.get_coordinates(ring).round(2).ravel().tolist() for ring in parts]


def describe_features(session: Session, layer: str, ids: list[int]) -> list[Record]:
    book, own = session.book, session.catalogue(layer).layer
    rows = list(book.rows(layer, ids).values())
    shapes = shapely.from_wkb(np.array([row.geometry for row in rows], object))
    described = []
    with reading(own.path) as database:
        for row, shape, area in zip(rows, shapes, sizes(shapes, book), strict=True):
            number = session.map_of_sheet.get(row.sheet)
            feature = {"id": row.fid, "map": number, "area": area if area >= 0 else None}
            feature |= {f: getattr(row, f) for f in ("type", "damage", "confidence", "sheet")}
            feature["mark"] = asdict(book.marks.get(Key(layer, row.fid), Mark()))
            if number is not None and not shape.is_empty:
                feature["rings"] = rings(shapely.transform(shape, session.maps[number].to_pixels))
                feature["place"] = place_of(shape, session.results.crs)
            if own.is_register:
                fields = own.attributes(database, row.fid).items()
                feature["fields"] = [(k, _text(v)) for k, v in fields if k not in _OWN_FIELDS]
            described.append(feature)
    return described


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def describe_progress(session: Session, since: int) -> Record:
    """With the marks that have changed after that revision."""
    book, changed = session.book, set()
    for revision, key in reversed(session.news):
        if revision <= since:
            break
        changed.add(key)
    return {
        "revision": book.revision,
        "marks": [key._asdict() | {"mark": asdict(book.marks[key])} for key in changed],
        "counts": {name: {v: book.counts[name, v] for v in VERDICTS} for name in book.layers},
        "unmatched": len(book.unmatched),
        "behind": session.behind,
        "faults": scrubbed(list(session.imagery.faults.values())),
    }
