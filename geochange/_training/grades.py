"""Training pairs for a model that grades damage. Their `change` holds grades, counted from 0."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator

from geochange._training import augment
from geochange._training.labels import IGNORE
from geochange._training.pairs import Date, Pair, PairSampler
from geochange._training.recipe import Augmentation
from geochange._training.tiles import TileSet
from geochange._types import Bytes

_RIM = 4  # pixels around an object that take its grade, since footprints lie off their roofs


class GradeSampler(PairSampler):
    """Graded pairs keep their order. In the other kinds an object is intact, or gone."""

    def __init__(self, sets: list[TileSet], settings: Augmentation, grades: int) -> None:
        # STAR takes two different buildings in one place for no change, which is not "intact".
        super().__init__(sets, settings.model_copy(update={"self_contrast": 1}))
        self._worst = grades - 1

    def _draw_from(self, rng: Generator, tiles: TileSet, size: int) -> Pair:
        if tiles.dataset.kind == "graded":
            return self._disturbed(rng, self._graded_pair(rng, tiles, size))
        pair = super()._draw_from(rng, tiles, size)
        grades, objects = np.full_like(pair.change, IGNORE), pair.pre.classes
        grades[(pair.change == 0) & (augment.grow(objects != 0, _RIM) > 0)] = 0
        grades[augment.grow((pair.change == 1) & (objects == 1), _RIM) > 0] = self._worst
        return replace(pair, change=grades)

    def _graded_pair(self, rng: Generator, tiles: TileSet, size: int) -> Pair:
        settings = self._settings
        tile, view = self._view(rng, tiles, size, settings.focus)
        label = augment.cut_label(tile.label, view, size)
        objects = np.where(label == IGNORE, label, label > 0)
        pre = Date(augment.cut_image(tile.images[0], view, size), objects)
        moved = augment.shifted(rng, view, settings.shift)
        standing = self._standing(augment.cut_label(tile.label, moved, size))
        post = Date(augment.cut_image(tile.images[1], moved, size), standing)
        return Pair(pre, post, _with_rims(label))

    def _standing(self, label: Bytes) -> Bytes:
        """The later date's objects. Outlines were drawn on the earlier one, so rims are unknown."""
        grades, standing = _with_rims(label), np.full_like(label, IGNORE)
        standing[((grades == IGNORE) & (label == 0)) | (grades == self._worst)] = 0
        standing[(grades == 0) & (label > 0)] = 1
        return standing


def _with_rims(label: Bytes) -> Bytes:
    """Of labels with 0 for no object: grades from 0 on and around the objects, else IGNORE."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * _RIM + 1,) * 2)
    near = np.where(label > 0, label, cv2.dilate(label, disc))
    return np.where((near == 0) | (near == IGNORE), IGNORE, near - 1).astype(np.uint8)
