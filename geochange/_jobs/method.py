"""Choosing the model, and resolving the settings that its card has defaults for."""

from dataclasses import dataclass
from typing import Any

from geochange._errors import InputError
from geochange._inference.decode import Decoder
from geochange._inference.lattice import Blend
from geochange._jobs.settings import Settings
from geochange._notes import Notes
from geochange._raster.bands import choose_bands, shows_visible_light
from geochange._raster.header import Header
from geochange._raster.pair import mean_size, pixel_size
from geochange._raster.reader import Source
from geochange._zoo.card import Card
from geochange._zoo.find import IRMAD, find_model, stored_card
from geochange._zoo.model import Model

BUILDING_MODEL = "changestar2-buildings"

_COARSEST_FOR_BUILDINGS = 2.0  # metres; beyond it a house is a few pixels
_DEFAULT_WINDOW = 256
_MANY_BANDS = 16


@dataclass(frozen=True)
class Method:
    """How windows become decisions. `model` is None for IR-MAD, which has no weights."""

    model: Model | None
    window: int
    stride: int
    blend: Blend
    rotations: int
    decoder: Decoder

    @property
    def card(self) -> Card:
        return self.model.card if self.model else IRMAD

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes that the results name; none unless the model is semantic."""
        return tuple(self.card.classes) if self.decoder.is_semantic else ()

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
    for header, bands in zip((pre, post), _named_bands(settings), strict=True):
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
    model = None if name == IRMAD.name else find_model(name)
    card = model.card if model else IRMAD
    if model and model.onnx is None and stored_card(model.path) is None:
        notes.assume(
            f"is read as {card.architecture}, with mean {card.mean} and std {card.std}. "
            "'geochange models import' can set others.",
            model.path,
        )
    if settings.protocol == "levir":
        settings = settings.model_copy(update={"window": 256, "stride": 64, "blend": "mean"})
    window, stride = _windows(model, card, settings)
    if model is None and not settings.window and max(pre.count, post.count) > _MANY_BANDS:
        window = stride = 128  # IR-MAD looks at single pixels, so this only bounds memory
    threshold = card.threshold if settings.threshold is None else settings.threshold
    decoder = Decoder(threshold, len(card.classes), card.object_index)
    return Method(
        model, window, stride, settings.blend or card.blend, 4 if settings.tta else 1, decoder
    )


def _windows(model: Model | None, card: Card, settings: Settings) -> tuple[int, int]:
    window = settings.window or card.window or _DEFAULT_WINDOW
    if model and (fixed := model.fixed_shape):
        window = settings.window or min(fixed)
        if window > min(fixed) or (settings.tta and fixed[0] != fixed[1]):
            option = "--window or --protocol" if window > min(fixed) else "--tta"
            raise InputError(
                f"{model.path}: takes only {fixed[1]} x {fixed[0]} pixels. Leave out {option}, "
                "or export the model with a dynamic size."
            )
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


def _named_bands(settings: Settings) -> tuple[tuple[int, ...] | None, ...]:
    return settings.pre_bands or settings.bands, settings.post_bands or settings.bands


def make_source(
    header: Header, date: int, method: Method, settings: Settings, notes: Notes
) -> Source:
    """How to read a file of PRE (`date` 0) or POST (1) for the method."""
    colours = header.shown_colours
    bands, wanted = _named_bands(settings)[date], method.card.bands
    count = 3 if header.has_palette else header.count
    if bands is None and method.model is None:
        bands = tuple(number for number, _ in colours)
    elif bands is None:
        bands = choose_bands(header.path, colours, wanted, notes)
    elif max(bands) > count:
        raise InputError(f"{header.path}: has no band {max(bands)}, only {count}. Correct --bands.")
    elif method.model and len(bands) == 1:
        bands *= len(wanted)
    elif method.model and len(bands) != len(wanted):
        raise InputError(
            f"--bands names {len(bands)} bands, but {method.card.name} takes {len(wanted)}: "
            f"{', '.join(wanted)}. Name that many, in that order."
        )
    return Source.of(header, bands, settings.nodata, header.has_palette)
