"""Choosing the model, and resolving the settings that its card has defaults for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from geochange._errors import InputError
from geochange._inference.decode import Decoder
from geochange._inference.lattice import Blend
from geochange._inputs.bands import shows_visible_light
from geochange._inputs.pair import mean_size, pixel_size
from geochange._notes import Notes
from geochange._plan.detectors import BUILDING_MODEL, Detector, Network, find_detector
from geochange._plan.screening import Screened, with_screen
from geochange._plan.settings import Settings
from geochange._raster.grid import Grid
from geochange._raster.header import Header
from geochange._vector.features import Shaping
from geochange._zoo.card import Card
from geochange._zoo.find import IRMAD

_COARSEST_FOR_BUILDINGS = 2.0  # metres; beyond it a house is a few pixels
_DEFAULT_WINDOW = 256


@dataclass(frozen=True)
class Method:
    """How windows become decisions."""

    detector: Detector
    window: int
    stride: int
    blend: Blend
    rotations: int
    decoder: Decoder
    lists_buildings: bool = False

    @property
    def card(self) -> Card:
        return self.detector.card

    @property
    def screen(self) -> Network | None:
        return self.detector.screen if isinstance(self.detector, Screened) else None

    @property
    def models(self) -> str:
        """The model's name, and its screen's."""
        return self.card.name + (f" screened by {self.screen.card.name}" if self.screen else "")

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes that the results name; none unless the model is semantic."""
        return tuple(self.card.classes) if self.decoder.is_semantic else ()

    @property
    def grades(self) -> tuple[str, ...]:
        """Of damage, from none to the worst."""
        return tuple(self.card.grades or ())

    def describe(self) -> dict[str, Any]:
        return {
            "window": self.window,
            "stride": self.stride,
            "blend": self.blend,
            "tta": self.rotations > 1,
            "threshold": self.decoder.threshold,
        }


def automatic_choice(pre: Header, post: Header, settings: Settings) -> tuple[str, str]:
    """The model for `--model auto`, and the reason."""
    sizes = [pixel_size(pre.grid, settings.gsd), None if settings.gsd else post.grid.pixel_metres]
    coarsest = max((mean_size(size) for size in sizes if size), default=None)
    if coarsest and coarsest > _COARSEST_FOR_BUILDINGS * 1.01:
        return IRMAD.name, f"at {coarsest:.3g} m a pixel, buildings cannot be made out"
    for header, bands in zip((pre, post), named_bands(settings), strict=True):
        if bands and len(bands) not in (1, 3):
            return IRMAD.name, f"{len(bands)} bands were asked for"
        if not (bands or header.has_palette or shows_visible_light(header.colours, header.dtype)):
            return IRMAD.name, "the imagery has no red, green and blue bands"
    if coarsest is None:
        return BUILDING_MODEL, "the imagery is a picture of unknown scale"
    return BUILDING_MODEL, f"the imagery is in visible light at {coarsest:.2g} m a pixel"


def choose_method(pre: Header, post: Header, settings: Settings, notes: Notes) -> Method:
    name = settings.model
    if name == "auto":
        name, reason = automatic_choice(pre, post, settings)
        notes.assume(f"Using the model {name}, because {reason}. --model changes that.")
    return resolve_method(find_detector(name, notes), settings, max(pre.count, post.count))


def resolve_method(detector: Detector, settings: Settings, bands: int = 0) -> Method:
    card = detector.card
    if settings.protocol == "levir":
        settings = settings.model_copy(update={"window": 256, "stride": 64, "blend": "mean"})
    window = detector.window(settings.window, bands, settings.tta)
    window, stride = _windows(window or card.window or _DEFAULT_WINDOW, card, settings)
    threshold = card.threshold if settings.threshold is None else settings.threshold
    decoder = Decoder(threshold, len(card.classes), card.object_index, len(card.grades or ()))
    if settings.footprints and decoder.sees_objects and not decoder.grades:
        decoder = replace(decoder, with_roofs=True)
    return Method(
        with_screen(detector, settings.screen),
        window,
        stride,
        settings.blend or card.blend,
        4 if settings.tta else 1,
        decoder,
        bool(settings.footprints or card.grades),
    )


def earlier_methods(method: Method, settings: Settings) -> Iterator[Method]:
    """What the same settings may have given before the model or its screen was retrained."""
    earlier = [resolve_method(detector, settings) for detector in method.detector.predecessors()]
    yield from earlier
    for each in (method, *earlier):
        if isinstance(each.detector, Screened):
            for screen in each.detector.screen.predecessors():
                yield replace(each, detector=replace(each.detector, screen=screen))


def _windows(window: int, card: Card, settings: Settings) -> tuple[int, int]:
    if settings.stride:
        if settings.stride > window:
            raise InputError(
                f"--stride {settings.stride} would leave gaps between windows of {window}. "
                "Lower it, or raise --window."
            )
        return window, settings.stride
    if card.stride is None:
        return window, max(window * 3 // 4, 1)
    own = card.window or _DEFAULT_WINDOW
    if window == own:
        return window, min(card.stride, window)
    return window, window - min(max(own - card.stride, 0), window // 2)  # the model's overlap


def named_bands(settings: Settings) -> tuple[tuple[int, ...] | None, ...]:
    return settings.pre_bands or settings.bands, settings.post_bands or settings.bands


def choose_shaping(settings: Settings, grid: Grid, card: Card | None = None) -> Shaping:
    """What the user asks for, else the model's defaults. The numbers need a size on the ground."""
    min_area, simplify, regularize = settings.min_area, settings.simplify, settings.regularize
    if grid.crs is None and settings.gsd is None:
        if min_area or simplify:
            raise InputError(
                "--min-area and --simplify are in metres, and the raster has no CRS. "
                "Give its pixel size with --gsd."
            )
        return Shaping(regularize=regularize)
    defaults = Shaping(card.min_area, card.simplify) if card else Shaping()
    return Shaping(
        defaults.min_area if min_area is None else min_area,
        defaults.simplify if simplify is None else simplify,
        regularize,
    )
