"""Distillation: a trained model labels the pairs that another learns from."""

import hashlib
import io
import zipfile
from dataclasses import replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from geochange._box import Box
from geochange._engines.base import Engine, Execution, usable_cores
from geochange._engines.choose import open_engine
from geochange._errors import InputError
from geochange._files import atomic
from geochange._inference.blend import blend
from geochange._inference.lattice import Lattice
from geochange._inference.predict import predict_windows
from geochange._training.labels import IGNORE
from geochange._training.tiles import Cell, Tile, TileSet
from geochange._types import Array, Bytes, Floats
from geochange._zoo.card import Card
from geochange._zoo.folders import cache_folder
from geochange._zoo.model import Model

_CACHE_FORMAT = 1
_DOUBT = 0.1  # a probability this near its threshold gives no label
_WINDOW = 256
_MOST_CELLS = 256


class Teacher:
    """Each pair is predicted once. The result is kept on disk, for resumed and later runs."""

    def __init__(self, model: Model, pupil: Card, device: str) -> None:
        card = model.card
        if card.bands != pupil.bands:
            raise InputError(
                f"teacher: {card.name} takes the bands {', '.join(card.bands)}, which are not "
                "those of card.bands. Choose another teacher."
            )
        if len(card.classes) != 1 or card.grades or len(pupil.classes) > 2:
            raise InputError(
                f"teacher: {card.name} and the model that learns must both find one kind of "
                "object, and the teacher give no grades, as with changestar2-large. Choose another "
                "teacher, or other card.classes."
            )
        self.model, self._device = model, device
        self._zoom = pupil.gsd / card.gsd if pupil.gsd and card.gsd else 1.0

    def labels(self, tile: Tile) -> tuple[Bytes, Bytes, Bytes]:
        """Change, and the objects of each date: 0, 1, or IGNORE where the teacher is in doubt."""
        change, before, after = self._percentages(tile) / np.float32(100)
        threshold = self.model.card.threshold
        return _decided(change, threshold), _decided(before, 0.5), _decided(after, 0.5)

    @cached_property
    def _engine(self) -> Engine:
        device = self._device if self._device == "cpu" else "auto"
        return open_engine(self.model, Execution(device=device), usable_cores())

    def _percentages(self, tile: Tile) -> Array:
        zoom = tile.zoom * self._zoom
        key = hashlib.sha256(f"{_CACHE_FORMAT} {zoom:.4f} {tile.images[0].shape}".encode())
        for image in tile.images:
            key.update(image.tobytes())
        path = cache_folder() / "labels" / self.model.sha256[:16] / f"{key.hexdigest()[:32]}.npz"
        try:
            with np.load(path) as stored:
                return np.asarray(stored["percentages"])
        except (OSError, EOFError, ValueError, zipfile.BadZipFile):
            pass
        height, width = tile.label.shape
        size = max(round(width * zoom), 1), max(round(height * zoom), 1)
        pre, post = (_resized(image, size).transpose(2, 0, 1) for image in tile.images)
        planes = _resized(self._predict(pre, post).transpose(1, 2, 0), (width, height))
        percentages: Array = np.round(100 * planes.clip(0, 1)).astype(np.uint8).transpose(2, 0, 1)
        buffer = io.BytesIO()
        np.savez_compressed(buffer, percentages=percentages)
        with atomic(path) as partial:
            partial.write_bytes(buffer.getvalue())
        return percentages

    def _predict(self, pre: Array, post: Array) -> Floats:
        card, whole = self.model.card, Box(0, 0, *pre.shape[1:])
        window = min(self.model.fixed_shape or [card.window or _WINDOW])
        stride = min(card.stride or window * 3 // 4, window)
        lattice = Lattice.of(whole.shape, window, stride, card.blend)

        def predicted(box: Box) -> tuple[Box, Floats]:
            first, second = (image[None, :, *box.within(whole)] for image in (pre, post))
            shape = self.model.input_shape(window, box.shape)
            return box, predict_windows(self._engine.predict, first, second, shape, 1)[0]

        total = np.empty((3, *whole.shape), np.float32)
        return blend(lattice, whole, map(predicted, lattice.windows(whole)), total)


class TaughtSet(TileSet):
    """Pairs with the teacher's objects at both dates, and its change where they have no label."""

    def __init__(self, teacher: Teacher, *arguments: Any) -> None:
        """The other arguments are those of `TileSet`."""
        self._teacher = teacher
        super().__init__(*arguments)
        if self.is_cut:  # or each step would wait for the teacher to label new ground
            self.cells = self.split(_MOST_CELLS)[1].cells

    def _label(self, index: int) -> Bytes:
        return self[index].label if self.dataset.kind == "unlabelled" else super()._label(index)

    def _read(self, cell: Cell) -> Tile:
        tile = super()._read(cell)
        if tile.classes:
            return tile
        change, before, after = self._teacher.labels(tile)
        missing = tile.label == IGNORE
        if self.dataset.kind == "unlabelled":
            label = np.where(missing, IGNORE, change)
        else:  # the set's own labels overrule the teacher
            label, differs = tile.label, before != after
            doubtful = np.where(label == 1, ~differs, differs)
            before[doubtful] = after[doubtful] = IGNORE
            if direction := self.dataset.direction:
                before[label == 1], after[label == 1] = (
                    (0, 1) if direction == "appeared" else (1, 0)
                )
        before[missing] = after[missing] = IGNORE
        return replace(tile, label=label, objects=(before, after))


def _decided(probability: Array, threshold: float) -> Bytes:
    label = np.where(np.abs(probability - threshold) < _DOUBT, IGNORE, probability > threshold)
    return label.astype(np.uint8)


def _resized(image: Array, size: tuple[int, int]) -> Array:
    method = cv2.INTER_AREA if size[0] < image.shape[1] else cv2.INTER_CUBIC
    return cv2.resize(image, size, interpolation=method).reshape(size[1], size[0], -1)
