"""What finds the change. All that differs between a network and IR-MAD is here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from geochange._engines.base import Execution
from geochange._engines.choose import open_engine
from geochange._engines.irmad import IrmadFit, IrmadScorer, fit_irmad
from geochange._errors import InputError
from geochange._inference.predict import WindowPredictor, predict_windows
from geochange._inputs.bands import choose_bands, matched_bands
from geochange._inputs.products.product import Image
from geochange._inputs.radar import radar_floor
from geochange._notes import Notes
from geochange._raster.reader import Source
from geochange._types import Array
from geochange._zoo.card import Card
from geochange._zoo.find import IRMAD, find_model, stored_card
from geochange._zoo.folders import GRAPH, WEIGHTS
from geochange._zoo.lineage import predecessors, weights_id
from geochange._zoo.model import Model

Bands = tuple[int, ...]

BUILDING_MODEL, OPEN_MODEL = "changestar2-buildings", "changestar2-open"

_MANY_BANDS = 16


class Windows(NamedTuple):
    """What a predictor will be given. `shape` is less than `size` in a small scene."""

    size: int
    shape: tuple[int, int]
    rotations: int
    metres: float | None  # a pixel
    overlap: int = 0


class Loaded(NamedTuple):
    """A detector in a worker's memory, and what it really runs on."""

    execution: Execution
    predictor: Callable[[Windows, IrmadFit | None], WindowPredictor]


@dataclass(frozen=True)
class Network:
    """A trained model. It takes 8-bit values, and has learnt to overlook small shifts.

    Attributes:
        harmful_shift: in pixels at its scale; from there on, a shift gets a warning.
        intolerable_shift: from there on, it is corrected unasked.
        fit: learns from C x N values of both dates. What has one takes values as they are.
    """

    model: Model
    harmful_shift, intolerable_shift = 2.5, 7.0
    fit = None

    @property
    def card(self) -> Card:
        return self.model.card

    @property
    def sha256(self) -> str | None:
        return self.model.sha256

    @property
    def weights_id(self) -> str:
        return weights_id(self.model)

    def predecessors(self) -> Iterator["Network"]:
        return map(Network, predecessors(self.model))

    def window(self, asked: int | None, bands: int, turns: bool) -> int | None:
        """The window to use; None for the card's."""
        if not (fixed := self.model.fixed_shape):
            self.model.input_shape(asked or 1)  # refuses what is too large for it
            return asked
        window = asked or min(fixed)
        if window > min(fixed) or (turns and fixed[0] != fixed[1]):
            option = "--window or --protocol" if window > min(fixed) else "--tta"
            raise InputError(
                f"{self.model.path}: takes only {fixed[1]} x {fixed[0]} pixels. Leave out "
                f"{option}, or export the model with a dynamic size."
            )
        return window

    def bands(self, image: Image, other: Image, named: Bands | None, notes: Notes) -> Bands:
        wanted = self.card.bands
        if named is None:
            return choose_bands(image.path, image.shown_colours, wanted, notes)
        if len(named) not in (1, len(wanted)):
            raise InputError(
                f"--bands names {len(named)} bands, but {self.card.name} takes {len(wanted)}: "
                f"{', '.join(wanted)}. Name that many, in that order."
            )
        return named * (len(wanted) // len(named))

    def load(self, wanted: Execution, threads: int) -> Loaded:
        model = self.model
        if not (path := model.path).exists():  # another machine has geochange installed elsewhere
            model = find_model(path.parent.name if path.name in (GRAPH, WEIGHTS) else path)
            if model.sha256 != self.sha256:
                raise InputError(
                    f"A worker has another {model.card.name}. Install one release on all machines."
                )
        engine = open_engine(model, wanted, threads)

        def predictor(windows: Windows, _: IrmadFit | None) -> WindowPredictor:
            shape = model.input_shape(windows.size, windows.shape)
            run = partial(predict_windows, engine.predict, shape=shape, rotations=windows.rotations)
            return WindowPredictor(run, engine.lanes, engine.batch_size(shape[0] * shape[1]))

        return Loaded(engine.execution, predictor)


def _fit(samples: tuple[Array, Array], sources: tuple[Source, Source], notes: Notes) -> IrmadFit:
    pre, post = map(radar_floor, samples, sources, ("PRE", "POST"), (notes, notes))
    return fit_irmad(*samples, (pre, post))


@dataclass(frozen=True)
class Irmad:
    """Compares single pixels, so neither windows nor rotations alter its result."""

    card, sha256, weights_id = IRMAD, None, IRMAD.name
    harmful_shift, intolerable_shift = 0.75, 1.0
    fit = staticmethod(_fit)

    def predecessors(self) -> Iterator[Network]:
        return iter(())

    def window(self, asked: int | None, bands: int, turns: bool) -> int | None:
        return asked or (128 if bands > _MANY_BANDS else None)  # to bound memory

    def bands(self, image: Image, other: Image, named: Bands | None, notes: Notes) -> Bands:
        return named or matched_bands(image, other, notes)

    def load(self, wanted: Execution, threads: int) -> Loaded:
        allowed = {"engine": ("auto",), "device": ("auto", "cpu"), "precision": ("auto", "fp32")}
        for option, values in allowed.items():
            if (value := getattr(wanted, option)) not in values:
                raise InputError(
                    f"--{option} {value} does not apply to irmad, which runs in NumPy on the CPU. "
                    "Leave the option out, or name a network with --model."
                )

        def predictor(_: Windows, fit: IrmadFit | None) -> WindowPredictor:
            assert fit is not None
            return WindowPredictor(IrmadScorer(fit), min(threads, 4))

        return Loaded(Execution("irmad", "cpu", "fp32"), predictor)


Detector = Network | Irmad


def find_detector(name: str, notes: Notes) -> Detector:
    if name == IRMAD.name:
        return Irmad()
    model = find_model(name)
    if model.onnx is None and stored_card(model.path) is None:
        notes.assume(
            f"is read as {model.card.architecture}, with mean {model.card.mean} and std "
            f"{model.card.std}. 'geochange models import' can set others.",
            model.path,
        )
    return Network(model)
