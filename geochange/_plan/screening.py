"""Which light model, if any, screens the ground for the chosen one."""

import re
from dataclasses import dataclass

from geochange._engines.base import Execution
from geochange._engines.irmad import IrmadFit
from geochange._errors import InputError
from geochange._inference.predict import WindowPredictor
from geochange._inference.screening import as_seen_by, screened
from geochange._inputs.pair import NEAR_ENOUGH
from geochange._plan.detectors import BUILDING_MODEL, OPEN_MODEL, Detector, Loaded, Network, Windows
from geochange._raster.colours import colour_named
from geochange._zoo.card import Card
from geochange._zoo.find import find_model
from geochange._zoo.lineage import is_shipped

_UNNAMED = re.compile(r"object|class \d")  # as the classes of authors' checkpoints are
_MOST_ENLARGED = 4
# An open light model has seen no real change, and can all but overlook a whole building.
_FLOOR, _OPEN_FLOOR = 0.4, 0.05


@dataclass(frozen=True)
class Screened(Network):
    screen: Network

    def load(self, wanted: Execution, threads: int) -> Loaded:
        execution, heavy = super().load(wanted, threads)
        _, light = self.screen.load(Execution(device=execution.device), threads)
        bands = [_colours(self.card).index(colour) for colour in _colours(self.screen.card)]
        planes, wanted_metres = sum(self.card.outputs.values()), self.screen.card.gsd
        floor = _OPEN_FLOOR if _is_open(self.screen.card) else _FLOOR

        def predictor(windows: Windows, fit: IrmadFit | None) -> WindowPredictor:
            zoom = windows.metres / wanted_metres if windows.metres and wanted_metres else 1
            zoom = 1 if 1 / NEAR_ENOUGH <= zoom <= NEAR_ENOUGH else min(zoom, _MOST_ENLARGED)
            height, width = (max(round(side * zoom), 1) for side in windows.shape)
            own = light(Windows(max(height, width), (height, width), 1, None), None)
            seen = as_seen_by(own, bands, (height, width))
            is_whole = windows.shape == (windows.size, windows.size)
            return screened(
                heavy(windows, fit), seen, planes, int(windows.overlap * zoom * is_whole), floor
            )

        return Loaded(execution, predictor)


def with_screen(detector: Detector, asked: bool | None) -> Detector:
    """Unasked, only if the card names a screening model."""
    card = detector.card
    if asked is False or not (asked or card.screen):
        return detector
    if not (isinstance(detector, Network) and (card.screen or _finds_buildings(detector))):
        raise InputError(
            f"--screen looks for buildings, and would hide what else {card.name} finds. "
            "Leave the option out."
        )
    screen = Network(find_model(card.screen or (OPEN_MODEL if _is_open(card) else BUILDING_MODEL)))
    if not set(_colours(screen.card)) <= set(_colours(card)):
        raise InputError(
            f"--screen needs {', '.join(screen.card.bands)}, which {card.name} does not read. "
            "Use --no-screen."
        )
    return Screened(detector.model, screen)


def _finds_buildings(network: Network) -> bool:
    """A checkpoint that does not say what it finds is taken at the user's word."""
    card = network.card
    if card.grades:
        return False
    if not card.classes:
        return not is_shipped(network.model)
    named = {name.lower().removesuffix("s") for name in card.classes}
    return len(named) <= 2 and ("building" in named or all(map(_UNNAMED.fullmatch, card.classes)))


def _colours(card: Card) -> list[str]:
    return [colour_named(band) or band for band in card.bands]


def _is_open(card: Card) -> bool:
    """Whether a screen for non-commercial use would narrow its terms."""
    return bool(card.terms) and not re.search(
        r"(?i)non.?commercial|academic|\bNC\b", str(card.terms)
    )
