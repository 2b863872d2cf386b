"""How shipped models relate to those of earlier releases, whose unfinished runs must go on."""

from collections.abc import Collection, Iterator
from pathlib import Path

from geochange._zoo.find import find_model
from geochange._zoo.folders import shipped_folder
from geochange._zoo.model import Model

# Files whose card or storage was revised, each with the hash that its weights first shipped under.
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
    # The graphs that point into their safetensors files.
    "f5d310e5182f5c9ee2a9bbf469ff0c0024c8f6de5e49e2063a8087aee8995e78": (  # ...-buildings-v1
        "04a53e16445e7f83a8409a210e5d57e4a57850938fb5b76b726779c3c687a63f"
    ),
    "c4f139ee050a27757cca2e8ec92a85c3175db8b782f0a0117d1f3574d7912c70": (  # changestar2-open-v1
        "250dd545eb097a924f52c2af0755421009e96b4ba87802371586fac0b682d12d"
    ),
    "ab6e5071c31123802dc6fb80a5a2773f8d855b537ddafc32a07cdaea3a25a039": (  # p2v-base
        "c1b4d23664bb707a7f0505f3ed5f541f31feae6608d6a1e8c3aec4a3226e6a14"
    ),
    "d07f672552dc55d69c198910731f22d81dd3153991aa0d792f3fe21bcf8f18a5": (  # p2v-coarse
        "82b41a90437485c0fbe30ee9289be6a46521b50f44bafaf72b7e8a80fb4b20da"
    ),
    "352f3c0316348e8b3b6bb28422286fa5b7500a8b05e41121cb1068a95cd510ee": (  # p2v-general
        "0501cdc81bd236ba6bc279115a89bb285c5530ad5fec653af7478a96d19e58fd"
    ),
    "e476135cf87be7b7c49c90ef1d11470fb3ec54e65549ea6abce3a36c61acebe3": (  # scdnet-buildings
        "6660e5f87b06533c31fb70323107ea4ebc9280c469a26a8f0d9eaf5210844e37"
    ),
    "cc726b39abedce50934290cae31b1b2eb762635c02c828280836ecc31d638eea": (  # changestar2-large-v1
        "d8c3d1237542a47496e01e0f105450eb6202f99c5daf198cc935b8684dc60b11"
    ),
    "1911c174e0f62b9cdd6ea9d3b00af74129529be57ed74bb51c6ff3602f753285": (  # ...-large-open-v1
        "17c7f6794332319ad5f9cd75f6261e5944400892e5ea6fb1f9e776fe22e4df33"
    ),
    "d06a89d640f92ec9d676bbded0d26ee6cd49a010c4a92223531510cf1ded67e8": (  # ...-buildings-v2
        "8d9cb9161b9361364e2bfb8420f04e1c5ec5297a5326723a05ec67d53e2657f9"
    ),
    "b173d2fb065def83c54e6bc035160d7717ce93e5b2673860223168bc36a29427": (  # changestar2-open-v2
        "c62aab1451a472d4a4e3e466933cfaa7a6ca91faedbe1bf17bc75546a36854d3"
    ),
}
# Models that were trained anew, each with the names that its earlier weights have now.
_PREDECESSORS = {
    "changestar2-buildings": ("changestar2-buildings-v2", "changestar2-buildings-v1"),
    "changestar2-open": ("changestar2-open-v2", "changestar2-open-v1"),
    "changestar2-large": ("changestar2-large-v1",),
    "changestar2-large-open": ("changestar2-large-open-v1",),
    "p2v-general": ("p2v-base", "p2v-coarse"),
}
# The weights that a training checkpoint means if it does not say which.
_BEFORE_CHECKPOINTS_TOLD = {
    "changestar2-buildings-v2",
    "changestar2-open-v2",
    "changestar2-large-v1",
    "changestar2-large-open-v1",
}


def weights_id(model: Model) -> str:
    return _FIRST_SHIPPED_AS.get(model.sha256, model.sha256)


def predecessors(model: Model) -> Iterator[Model]:
    """Found as `model` was: by its folder, or by one of its files."""
    file = "" if model.onnx and model.weights else model.path.name
    for name in _PREDECESSORS.get(model.path.parent.name, ()) if is_shipped(model) else ():
        yield find_model(shipped_folder() / name / file)


def as_recorded(model: Model, recorded: Collection[str] | None) -> Model:
    """`model`, or the earlier weights of it that a checkpoint has among its `weights_id`s."""
    for earlier in predecessors(model):
        if recorded is None and earlier.path.parent.name in _BEFORE_CHECKPOINTS_TOLD:
            return earlier
        if weights_id(earlier) in (recorded or ()):
            return earlier
    return model


def is_shipped(model: Model) -> bool:
    return model.path.parent.parent == shipped_folder()


def is_superseded(file: Path) -> bool:
    earlier = (shipped_folder() / name for names in _PREDECESSORS.values() for name in names)
    return file.parent in earlier
