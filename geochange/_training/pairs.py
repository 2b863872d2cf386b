"""Training pairs: real ones, and STAR's pseudo pairs made from single-date images."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from geochange._training import augment, nuisances
from geochange._training.augment import Matrix, components, grow
from geochange._training.labels import IGNORE
from geochange._training.recipe import KINDS, Augmentation, Kind, Phase
from geochange._training.tiles import Tile, TileSet
from geochange._types import Array, Bytes, Floats, Mask

_DIM, _HIDDEN = 0.6, 0.85  # opacities of cloud from which an object need not, and cannot, be seen
_CLOUDED_JITTER = 0.25  # a darkened or tinted cloud could not be told from sand
_LEANING_SHARE = 0.3
_SURROUNDINGS = 6  # pixels around an object that came or went, taken for open ground at both dates


@dataclass(frozen=True)
class Date:
    """An H x W x C image and its H x W classes, IGNORE where they are unknown."""

    image: Bytes
    classes: Bytes
    is_clouded: bool = False


@dataclass(frozen=True)
class Pair:
    """Two dates and their change label: 0, 1 or IGNORE. `pseudo` pairs get strong jitter."""

    pre: Date
    post: Date
    change: Bytes
    pseudo: bool = False


def assign_change(first: Bytes, second: Bytes) -> Bytes:
    """STAR's label assigner: change is where the classes differ."""
    change: Bytes = (first != second).astype(np.uint8)
    change[(first == IGNORE) | (second == IGNORE)] = IGNORE
    return change


def paste(target: Bytes, source: Bytes, region: Bytes) -> Bytes:
    """`target` with `source` inside the 0/1 `region`, feathered at its edge."""
    alpha = augment.blur(region.astype(np.float32), 0.8)[..., None]
    return np.asarray(alpha * source + (1 - alpha) * target + 0.5, np.uint8)


class PairSampler:
    """Draws pairs. The result depends on the generator alone, so training can resume exactly."""

    def __init__(self, sets: list[TileSet], settings: Augmentation) -> None:
        self._sets = sets
        self._settings = settings
        # Where every change has one direction, the changed pixels are whole objects at one date.
        self._donors = [s for s in sets if s.dataset.kind == "masks" or s.dataset.direction]

    def draw(self, rng: Generator, phase: Phase) -> Pair:
        shares = np.array([getattr(phase.mix, key) for key in KINDS])
        kind = [*KINDS.values()][rng.choice(len(KINDS), p=shares / shares.sum())]
        return self._draw_from(rng, self._pick(rng, self._of_kind(kind)), phase.crop)

    def draw_again(self, seed: int, rng: Generator, phase: Phase) -> Pair:
        """The pair of `seed`, turned and perhaps mirrored as `rng` says."""
        pair = self.draw(np.random.default_rng(seed), phase)
        turns, step = int(rng.integers(4)), rng.choice([-1, 1])

        def turned(array: Bytes) -> Bytes:
            return np.ascontiguousarray(np.rot90(array[::step], turns))

        pre, post = (
            replace(d, image=turned(d.image), classes=turned(d.classes))
            for d in (pair.pre, pair.post)
        )
        return Pair(pre, post, turned(pair.change), pair.pseudo)

    def single_date(self, rng: Generator, size: int, focus: float | None = None) -> Date:
        tiles = self._pick(rng, self._of_kind("masks"))
        return self._single_date(rng, tiles, size, self._settings.focus if focus is None else focus)

    def expose(self, rng: Generator, pair: Pair) -> tuple[Floats, Floats]:
        """Both images in 0..1, each with its own radiometry."""
        settings = self._settings
        if settings.colour_share < 1 and rng.random() >= settings.colour_share:
            pre, post = (
                np.asarray(date.image / np.float32(255), np.float32)
                for date in (pair.pre, pair.post)
            )
            return pre, post
        pre, post = (
            augment.jitter(rng, date.image, settings.colour * _CLOUDED_JITTER)
            if date.is_clouded
            else augment.jitter(rng, date.image, settings.colour, pair.pseudo)
            for date in (pair.pre, pair.post)
        )
        return pre, post

    def _draw_from(self, rng: Generator, tiles: TileSet, size: int) -> Pair:
        make = self._pseudo_pair if tiles.dataset.kind == "masks" else self._real_pair
        pair = self._disturbed(rng, make(rng, tiles, size))
        return replace(pair, pre=pair.post, post=pair.pre) if rng.random() < 0.5 else pair

    def _disturbed(self, rng: Generator, pair: Pair) -> Pair:
        """With the recipe's nuisances, each at one date."""
        settings, dates, change = self._settings, [pair.pre, pair.post], pair.change
        for chance, disturb, which in (
            (settings.fields, nuisances.field, 0),
            (settings.paving, nuisances.paving, 0),
            (settings.sun, nuisances.sun, 1),
        ):
            if _happens(rng, chance):
                at = int(rng.integers(2))
                image = disturb(rng, dates[at].image, dates[at].classes == which)
                dates[at] = replace(dates[at], image=image)
        if _happens(rng, settings.shade):
            at = int(rng.integers(2))
            dates[at] = replace(dates[at], image=nuisances.shade(rng, dates[at].image))
        if _happens(rng, settings.cloud):
            at = int(rng.integers(2))
            image, opacity = nuisances.cloud(rng, dates[at].image)
            dim, hidden = opacity > _DIM, opacity > _HIDDEN
            classes = np.where(hidden, 0, _unknown_in(dim, dates[at].classes))
            dates[at] = Date(image, classes, is_clouded=True)
            change = np.where(hidden, 0, _unknown_in(dim, change))
        if _happens(rng, settings.grey):
            at = int(rng.integers(2))
            dates[at] = replace(dates[at], image=nuisances.grey(rng, dates[at].image))
        return Pair(dates[0], dates[1], change, pair.pseudo)

    def _of_kind(self, kind: Kind) -> list[TileSet]:
        return [s for s in self._sets if s.dataset.kind == kind]

    @staticmethod
    def _pick(rng: Generator, sets: list[TileSet]) -> TileSet:
        weights = np.array([s.dataset.weight for s in sets])
        return sets[rng.choice(len(sets), p=weights / weights.sum())]

    def _view(self, rng: Generator, tiles: TileSet, size: int, focus: float) -> tuple[Tile, Matrix]:
        tile = tiles[tiles.pick(rng, self._settings.favour_rich and self._settings.focus > 0)]
        single = tiles.dataset.kind == "masks"
        scale = self._settings.star_scale if single else self._settings.real_scale
        return tile, augment.random_view(rng, tile, size, scale, focus)

    def _single_date(self, rng: Generator, tiles: TileSet, size: int, focus: float) -> Date:
        tile, view = self._view(rng, tiles, size, focus)
        if tile.objects:
            at = int(rng.integers(2))
            return _cut(tile.images[at], tile.objects[at], view, size)
        image = tile.images[0 if tiles.dataset.direction == "removed" else -1]
        return _cut(image, tile.label, view, size)

    def _copy(self, rng: Generator, image: Bytes, label: Bytes, view: Matrix, size: int) -> Date:
        """A stand-in for the same ground at another date."""
        date = _cut(image, label, view, size)
        if rng.random() < self._settings.repaint:
            date = replace(date, image=augment.repaint(rng, date.image, date.classes == 1))
        if self._settings.lean and rng.random() < _LEANING_SHARE:
            objects = date.classes == 1
            image = nuisances.lean(rng, date.image, objects, self._settings.lean)
            date = Date(image, np.where(grow(objects, 3), IGNORE, date.classes))
        return date

    def _real_pair(self, rng: Generator, tiles: TileSet, size: int) -> Pair:
        settings, direction = self._settings, tiles.dataset.direction
        tile, view = self._view(rng, tiles, size, settings.focus)
        change = augment.cut_label(tile.label, view, size)
        if tile.classes:
            is_made = tiles.dataset.kind == "synthetic"
            moved = augment.shifted(rng, view, settings.shift if is_made else 0)
            pre = _cut(tile.images[0], tile.classes[0], moved, size)
            return Pair(pre, _cut(tile.images[1], tile.classes[1], view, size), change, is_made)
        # The label follows the date that shows the objects, so the other one is shifted.
        images = tile.images[::-1] if direction == "removed" else tile.images
        moved = augment.shifted(rng, view, settings.shift if direction else 0)
        # Without the ground around them, the class head would learn roofs that have no edge.
        known = (grow(change == 1, _SURROUNDINGS) > 0) & (change != IGNORE) & bool(direction)
        absent, present = (np.where(known, value, IGNORE).astype(np.uint8) for value in (0, change))
        maps = tile.objects and (tile.objects[::-1] if direction == "removed" else tile.objects)
        if maps:
            absent = augment.cut_label(maps[0], moved, size)
            present = augment.cut_label(maps[1], view, size)
        post = Date(augment.cut_image(images[1], view, size), present)
        if direction and rng.random() < settings.real_self_contrast:
            # Nearly every building in such a set is new; this shows the same ones standing still.
            copy = self._copy(rng, images[1], maps[1] if maps else tile.label, moved, size)
            if not maps:
                copy = replace(copy, classes=np.full_like(change, IGNORE))
            return Pair(copy, post, np.zeros_like(change), pseudo=True)
        pair = Pair(Date(augment.cut_image(images[0], moved, size), absent), post, change)
        if maps and rng.random() < settings.object_paste:
            return self._with_other_ground(rng, pair, tiles)
        if direction and not maps and rng.random() < settings.object_paste:
            return self._with_pasted_objects(rng, pair)
        return pair

    def _with_other_ground(self, rng: Generator, pair: Pair, tiles: TileSet) -> Pair:
        """Part of one date from another place. The rest differs as real dates do."""
        sets = self._of_kind("masks") if rng.random() < 0.5 else []
        donors, focus = self._pick(rng, sets or [tiles]), self._settings.focus / 2
        other = self._single_date(rng, donors, len(pair.change), focus)
        kept, target = (pair.pre, pair.post) if rng.random() < 0.5 else (pair.post, pair.pre)
        region = _random_region(rng, (kept.classes == 1) | (target.classes == 1), other.classes)
        classes = np.where(region, other.classes, target.classes)
        change = np.where(region, assign_change(kept.classes, other.classes), pair.change)
        return Pair(kept, Date(paste(target.image, other.image, region), classes), change)

    def _with_pasted_objects(self, rng: Generator, pair: Pair) -> Pair:
        """Add objects from elsewhere, with some of their surroundings, to one date."""
        donor = self._single_date(rng, self._pick(rng, self._donors), len(pair.change), focus=1)
        count, objects = components(donor.classes == 1)
        chosen = np.asarray(rng.random(count) < 0.7)
        chosen[0] = False
        chosen[objects[grow(pair.change != 0, 4) > 0]] = False
        region = grow(chosen[objects], int(rng.integers(2, 10)))
        region[grow(pair.change != 0, 2) > 0] = 0
        added = (region > 0) & (donor.classes == 1)
        target, other = (pair.pre, pair.post) if rng.random() < 0.5 else (pair.post, pair.pre)
        gain = (target.image.mean() / max(donor.image.mean(), 1)) ** rng.random()
        source = np.clip(donor.image * gain, 0, 255).astype(np.uint8)
        return Pair(
            Date(other.image, np.where(added, 0, other.classes)),
            Date(
                paste(target.image, source, region), np.where(region, donor.classes, target.classes)
            ),
            np.where(added, 1, pair.change),
        )

    def _pseudo_pair(self, rng: Generator, tiles: TileSet, size: int) -> Pair:
        settings = self._settings
        tile, view = self._view(rng, tiles, size, settings.focus)
        first = _cut(tile.images[0], tile.label, view, size)
        moved = augment.shifted(rng, view, settings.shift)
        copy = self._copy(rng, tile.images[0], tile.label, moved, size)
        if rng.random() < settings.self_contrast:
            return Pair(first, copy, np.zeros_like(first.classes), pseudo=True)
        others = tiles if rng.random() < 0.6 else self._pick(rng, self._of_kind("masks"))
        other = self._single_date(rng, others, size, settings.focus / 2)
        change = assign_change(first.classes, other.classes)
        if rng.random() >= settings.part_paste:
            return Pair(first, other, change, pseudo=True)
        # In a plain pseudo pair all ground differs, which a network can take for the sign of
        # change. Here a part of the scene stays, as it does in real pairs.
        region = _random_region(rng, copy.classes, other.classes)
        classes = np.where(region, other.classes, copy.classes)
        second = Date(paste(copy.image, other.image, region), classes)
        return Pair(first, second, np.where(region, change, 0), pseudo=True)


def _happens(rng: Generator, chance: float) -> bool:
    """Draws nothing at a chance of 0, so that recipes without the key keep their batches."""
    return chance > 0 and rng.random() < chance


def _unknown_in(region: Mask, label: Bytes) -> Bytes:
    """Background stays background, however little of it can be seen."""
    return np.where(region & (label > 0), IGNORE, label)


def _cut(image: Bytes, label: Bytes, view: Matrix, size: int) -> Date:
    return Date(augment.cut_image(image, view, size), augment.cut_label(label, view, size))


def _random_region(rng: Generator, kept: Array, pasted: Bytes) -> Bytes:
    """A random blob that, where it can, takes the objects of both images whole or not at all."""
    blob = augment.smooth_noise(rng, len(kept), int(rng.integers(1, 4))) > rng.uniform(-0.5, 0.5)
    count, objects = components(grow((kept == 1) | (pasted == 1), 2))
    areas = np.bincount(objects.ravel(), minlength=count)
    inside = np.bincount(objects[blob], minlength=count) > areas / 2
    whole = areas < kept.size / 4
    whole[0] = False
    return np.where(whole[objects], inside[objects], blob).astype(np.uint8)
