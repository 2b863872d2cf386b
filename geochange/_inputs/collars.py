"""White or black margins that a file does not declare.

A collar is flat, reaches the file's edge, and ends sharply. Roofs, snow and water each fail one of
those tests, or the tests of shape in `_is_collar`.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from uuid import UUID

import numpy as np

from geochange._box import Box
from geochange._layers import Gap
from geochange._raster.grid import Grid, centres_within, outline
from geochange._raster.mosaic import Readers, place
from geochange._raster.reader import Reader, Source
from geochange._types import Array, Bytes, Mask

_LEAST_SIDE = 32  # pixels of a file
_RUN = 16  # pixels of a probe, along the edge
_PROBE_EVERY, _MOST_PROBES = 512, 9  # pixels; on a side
_CELLS, _SMALLEST_CELL = 512, 4  # on the longer side; pixels
_RIPPLE = 16  # pixels within which JPEG disturbs a flat colour
# Grey levels of 8 bits: from black or white; within a flat colour; at its edge; beyond that.
_NEARLY, _FLAT, _EDGE, _SHARP = 4, 2, 12, 30
_MARGIN = 3  # pixels; resampling and compression mix the edge with the imagery
_UNMIXED = 0.75  # of the contrast a little further in
_LONGEST_ROOF = 500  # metres
_MOST_HOLES = 8
_KEPT = 64  # maps

_maps: OrderedDict[UUID, list["_Map"]] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class _Map:
    """The cells of a file that are collar, and the `zone` in which that may end.

    `is_crisp` if its edge is not mixed with the imagery, and so needs no margin.
    """

    colour: Array
    cells: Mask
    zone: Mask
    grid: Grid
    is_crisp: bool


def has_texture(values: Array, valid: Mask) -> bool:
    """Whether C x H x W values are imagery, and not flat shapes, of which black may be one."""
    band = values[0]
    inside = (valid & (band > band.min()) & (band < band.max()))[:, 1:]
    return bool(inside.sum() > _RUN**2 and (band[:, 1:] != band[:, :-1])[inside].mean() > 0.2)


def has_collar(source: Source, readers: Readers) -> bool:
    return bool(_maps_of(source, readers))


def collar(source: Source, grid: Grid, box: Box, readers: Readers) -> Bytes | None:
    """With its source bound, a `Veil`."""
    found = [_hidden(m, source, grid, box, readers) for m in _maps_of(source, readers)]
    hidden = [part for part in found if part is not None]
    return np.logical_or.reduce(hidden) * np.uint8(Gap.COLLAR) if hidden else None


def _hidden(found: _Map, source: Source, grid: Grid, box: Box, readers: Readers) -> Mask | None:
    from scipy import ndimage

    under = centres_within(grid.project(outline(box), found.grid)).grown(2) & found.grid.box
    index = under.within(found.grid.box)
    if not under.area or not found.zone[index].any():
        return None
    if ndimage.binary_erosion(found.cells[index], border_value=1).all():
        return np.ones(box.shape, bool)
    cell, pixel = (math.hypot(*g.offset_in(grid, (1, 0))) for g in (found.grid, source.header.grid))
    is_exact = found.is_crisp and source.header.grid.alignment(grid) is not None
    margin = 0 if is_exact else math.ceil(_MARGIN * max(pixel, 1) - 0.01)
    wide = grid.cut(box.grown(reach := margin + min(math.ceil(3 * cell), 256)))
    placement = place(source.header.grid, wide)
    part = placement.footprint
    with readers.use(source) as reader:
        values = placement.read(reader, part, smooth=False).values
    centres = np.indices(part.shape)[::-1].reshape(2, -1).T + np.array([part.left, part.top]) + 0.5
    cols, rows = wide.locate(centres, found.grid).clip(0, np.subtract(found.cells.shape[::-1], 1)).T
    at = rows.astype(int).reshape(part.shape), cols.astype(int).reshape(part.shape)
    tolerance = 0 if is_exact else _tolerance(source, _EDGE)
    near = (_distance(values, found.colour) <= tolerance) & found.zone[at]
    pieces = ndimage.label(near, np.ones((3, 3)))[0]
    hidden = np.zeros(wide.box.shape, bool)
    hidden[part.within(wide.box)] = np.isin(pieces, np.unique(pieces[near & found.cells[at]]))
    return np.asarray(ndimage.maximum_filter(hidden, 2 * margin + 1)[reach:-reach, reach:-reach])


def _maps_of(source: Source, readers: Readers) -> list[_Map]:
    """Made once in each process."""
    with _lock:
        if source.token not in _maps:
            with readers.use(source) as reader:
                _maps[source.token] = list(_find(reader))
            if sum(map(bool, _maps.values())) > _KEPT or len(_maps) > 64 * _KEPT:
                _maps.popitem(last=False)
        return _maps[source.token]


def _find(reader: Reader) -> Iterator[_Map]:
    whole = reader.source.header.grid
    if reader.source.header.stack and None not in reader.source.nodata:
        return  # a provider declares its margins
    if min(whole.box.shape) < _LEAST_SIDE or not (colours := _edge_colours(reader)):
        return
    from scipy import ndimage

    size = max(math.ceil(max(whole.box.shape) / _CELLS), _SMALLEST_CELL)
    grid = whole.resized(*(max(side // size, 2) for side in whole.box.shape))
    picture, source = _picture(reader, grid.box.shape), reader.source
    for colour in colours:
        distance = _distance(picture, colour)
        pieces = ndimage.label(distance <= _tolerance(source, _EDGE))[0]
        rim = np.concatenate([pieces[0], pieces[-1], pieces[:, 0], pieces[:, -1]])
        contact = np.bincount(rim) * size
        least = min(max(0.1 * min(whole.box.shape), _LEAST_SIDE), 512)
        cells = np.zeros(grid.box.shape, bool)
        for number in np.flatnonzero(contact[1:] >= least) + 1:
            piece = pieces == number
            is_flat = (distance[piece] <= _tolerance(source, _FLAT)).mean() > 0.5
            metres = contact[number] * min(whole.pixel_metres or (0,))
            is_white = source.dtype == "uint8" and colour[0] > _NEARLY
            if is_flat and (not is_white or _is_collar(piece, distance, metres)):
                cells |= piece
        if cells.any():
            zone = ndimage.maximum_filter(cells, 2 * max(math.ceil(_RIPPLE / size), 2) + 1)
            yield _Map(colour, cells, zone, grid, _is_crisp(reader, colour, cells, grid))


def _is_crisp(reader: Reader, colour: Array, cells: Mask, grid: Grid) -> bool:
    """Whether, at some places on its edge, the first pixels beyond it are as the next ones are."""
    from scipy import ndimage

    whole = reader.source.header.grid
    edge = np.argwhere(cells & ~ndimage.binary_erosion(cells, border_value=1)).tolist()
    rings: list[list[Array]] = [[], []]
    for row, col in edge[:: len(edge) // _MOST_PROBES + 1]:
        cell = Box(row, col, row + 1, col + 1).grown(2)
        box = centres_within(grid.project(outline(cell), whole)) & whole.box
        distance = _distance(reader.read(box).values, colour)
        steps = ndimage.distance_transform_cdt(distance != 0, "taxicab")
        for ring, step in zip(rings, (1, _MARGIN), strict=True):
            ring.append(distance[steps == step])
    first, beyond = (np.concatenate([np.empty(0), *ring]) for ring in rings)
    if reader.source.header.is_lossy or not (first.size and beyond.size):
        return not reader.source.header.is_lossy
    return bool(np.quantile(first, 0.25) > _UNMIXED * np.quantile(beyond, 0.25))


def _is_collar(piece: Mask, distance: Array, contact_metres: float) -> bool:
    """For flat white, which overexposed roofs and snow are too."""
    from scipy import ndimage

    beside = ndimage.binary_dilation(piece) & ~piece
    holes = ndimage.label(~ndimage.maximum_filter(piece, 3))[1]
    if beside.any() and (np.median(distance[beside]) < _SHARP or holes > _MOST_HOLES):
        return False
    sides = [side.mean() for side in (piece[0], piece[-1], piece[:, 0], piece[:, -1])]
    if max(sides) > 0.95 or piece.mean() > 0.15 or contact_metres > _LONGEST_ROOF:
        return True
    is_wedge = piece.sum() < 0.7 * piece.any(0).sum() * piece.any(1).sum()
    return bool(
        is_wedge and (piece[:: len(piece) - 1, :: piece.shape[1] - 1].any() or max(sides) > 0.5)
    )


def _edge_colours(reader: Reader) -> list[Array]:
    """The colours of flat runs on the file's edge that may be fill. Most files have none."""
    source, colours = reader.source, dict[bool, Array]()
    height, width = source.header.grid.box.shape
    thick = reader.cheap_factor
    lefts, tops = (
        np.linspace(0, side - _RUN * thick, min(side // _PROBE_EVERY + 2, _MOST_PROBES))
        .astype(int)
        .tolist()
        for side in (width, height)
    )
    across, down = Box(0, 0, thick, _RUN * thick), Box(0, 0, _RUN * thick, thick)
    runs = [across.moved(row, left) for row in (0, height - thick) for left in lefts]
    runs += [down.moved(top, col) for col in (0, width - thick) for top in tops]
    if any(map(reader.is_blank, runs)):  # a sparse file means what it leaves out
        return []
    for run in sorted(runs):
        values, valid = reader.read(run, (run.height // thick, run.width // thick))
        colour = values[:, 0, 0].astype(np.float32)
        # Lossy compression moves a declared collar's edge off its value.
        is_open = valid.all() or source.header.is_lossy
        if (
            is_open
            and _is_fill(source, colour)
            and _distance(values, colour).max() <= _tolerance(source, _FLAT)
        ):
            colours.setdefault(bool(colour[0] > _NEARLY), colour)
    return list(colours.values())


def _is_fill(source: Source, colour: Array) -> bool:
    if source.dtype == "uint8":
        is_extreme = colour.max() <= _NEARLY or colour.min() >= 255 - _NEARLY
        return bool(is_extreme and np.ptp(colour) <= _FLAT)
    header = source.header
    stored = [
        (v - header.offsets[b - 1]) / header.scales[b - 1]
        for v, b in zip(colour, source.bands, strict=True)
    ]
    # In a surface model 0 is the sea, or the ground.
    is_heights = len(colour) == 1 and not source.dtype.startswith("uint")
    fills = (-9999, -32768, 65535) if is_heights else (0, -9999, -32768, 65535)
    return any(
        np.allclose(stored, fill, 1e-6, 1e-3 * ("float" not in source.dtype)) for fill in fills
    )


def _picture(reader: Reader, shape: tuple[int, int]) -> Array:
    """One pixel a cell; at the edge the outermost, since a collar may be thinner than a cell."""
    whole = reader.source.header.grid.box
    rows = np.linspace(0, whole.height, shape[0] + 1).astype(int)[[*range(0, shape[0], 16), -1]]
    counts = np.diff([*range(0, shape[0], 16), shape[0]])
    picture = np.concatenate(
        [
            reader.pick(Box(top, 0, bottom, whole.width), (count, shape[1])).values
            for top, bottom, count in zip(
                rows.tolist(), rows[1:].tolist(), counts.tolist(), strict=False
            )
        ],
        1,
    )
    for end, row, col in ((0, 0, 0), (-1, whole.height - 1, whole.width - 1)):
        picture[:, end] = reader.pick(Box(row, 0, row + 1, whole.width), (1, shape[1])).values[:, 0]
        picture[..., end] = reader.pick(Box(0, col, whole.height, col + 1), (shape[0], 1)).values[
            ..., 0
        ]
    return picture


def _distance(values: Array, colour: Array) -> Array:
    with np.errstate(over="ignore"):  # from fill values
        return np.asarray(np.abs(values - colour[:, None, None]).max(0))


def _tolerance(source: Source, levels: int) -> int:
    """Other types are not compressed with loss."""
    return levels if source.dtype == "uint8" else 0
