"""The architectures, by the names that recipes and cards use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from geochange._errors import InputError
from geochange._networks.base import ChangeNetwork
from geochange._networks.changen import ChangenSettings
from geochange._networks.changestar import ChangeStar, ChangeStarSettings
from geochange._networks.changestar2 import ChangeStar2, ChangeStar2Settings
from geochange._networks.fc_siam_diff import FCSiamDiff, FCSiamDiffSettings
from geochange._networks.feaspect import FeaSpect, FeaSpectSettings
from geochange._networks.grading import GradingChangeStar2
from geochange._networks.p2v import P2V, P2VSettings
from geochange._networks.scdnet import SCDNet, SCDNetSettings
from geochange._schema import Strict, explain


@dataclass(frozen=True)
class _Architecture:
    settings: type[Strict]
    build: Callable[[Any, int, int], ChangeNetwork]
    classes: range


_ARCHITECTURES = {
    "changestar2": _Architecture(ChangeStar2Settings, ChangeStar2, range(1, 255)),
    "changestar": _Architecture(ChangeStarSettings, ChangeStar, range(1)),
    "p2v": _Architecture(P2VSettings, P2V, range(1)),
    "scdnet": _Architecture(SCDNetSettings, SCDNet, range(2, 255)),
    "fc-siam-diff": _Architecture(FCSiamDiffSettings, FCSiamDiff, range(1)),
    "feaspect": _Architecture(FeaSpectSettings, FeaSpect, range(1)),
}


def complete_settings(architecture: str, settings: Mapping[str, Any]) -> Strict:
    """Check `settings` and fill in the architecture's defaults."""
    schemas = {name: a.settings for name, a in _ARCHITECTURES.items()}
    schemas["changen"] = ChangenSettings
    if architecture not in schemas:
        raise InputError(
            f"network.architecture: '{architecture}' is unknown. Choose from {', '.join(schemas)}."
        )
    try:
        return schemas[architecture].model_validate(settings)
    except ValidationError as error:
        raise InputError(
            f"{explain(error, 'network')}. See docs/training.md for the keys of {architecture}."
        ) from error


def build_network(
    architecture: str, settings: Mapping[str, Any], bands: int, classes: int, grades: int = 0
) -> ChangeNetwork:
    """A change detector with random weights."""
    checked = complete_settings(architecture, settings)
    if grades:
        if not isinstance(checked, ChangeStar2Settings) or checked.extractor != "pyramid":
            raise InputError(
                'card.grades: needs changestar2 with the extractor "pyramid". Correct the network.'
            )
        return GradingChangeStar2(checked, bands, grades)
    allowed = _ARCHITECTURES[architecture].classes
    if classes not in allowed:
        needs = f"at least {allowed.start}" if allowed.start else "none"
        raise InputError(f"card.classes: {architecture} takes {needs}. Correct the list.")
    return _ARCHITECTURES[architecture].build(checked, bands, classes)
