"""How shipped models relate to those of earlier releases, whose unfinished runs must go on."""

from collections.abc import Iterator

from geochange._zoo.find import find_model, shipped_folder
from geochange._zoo.model import Model

# Files whose card alone was revised, each with the hash under which its weights first shipped.
_FIRST_SHIPPED_AS = {
    "da8efd24c893b9fba65efc806a6f23a4a14c80587b3833e3d390031375fe743c": (  # changestar2-buildings
        "04a53e16445e7f83a8409a210e5d57e4a57850938fb5b76b726779c3c687a63f"
    ),
    "dd003dbe4226abeb16b81d7f3abef02fe912c57f05c84e8625c2a1fe9a2a005e": (  # scdnet-buildings
        "6660e5f87b06533c31fb70323107ea4ebc9280c469a26a8f0d9eaf5210844e37"
    ),
    "c4cb8c2b507958e5eda6d8dac60b185ac6a33633c7275a15f97c3a4f9adcfbc0": (  # p2v-coarse
        "82b41a90437485c0fbe30ee9289be6a46521b50f44bafaf72b7e8a80fb4b20da"
    ),
    "6601aa888cc8ba48efc84559da57a8d3f9191490d644dcb12771224fc226e638": (  # p2v-base
        "c1b4d23664bb707a7f0505f3ed5f541f31feae6608d6a1e8c3aec4a3226e6a14"
    ),
}
# Models that were trained anew, each with the names that its earlier weights have now.
_PREDECESSORS = {"p2v-general": ("p2v-base", "p2v-coarse")}


def weights_id(model: Model) -> str:
    return _FIRST_SHIPPED_AS.get(model.sha256, model.sha256)


def predecessors(model: Model) -> Iterator[Model]:
    if model.path.parent.parent == shipped_folder():
        for name in _PREDECESSORS.get(model.card.name, ()):
            yield find_model(shipped_folder() / name)
