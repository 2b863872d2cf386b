"""The recipe file: what to train, on which data, and for how long."""

import codecs
import hashlib
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from geochange._errors import InputError
from geochange._schema import Strict, explain
from geochange._zoo.card import FORMAT, Card

Probability = Annotated[float, Field(ge=0, le=1)]
Kind = Literal["pairs", "stable", "masks"]


class Network(Strict):
    """The architecture; all other keys are its settings."""

    model_config = ConfigDict(extra="allow")

    architecture: str


class Dataset(Strict):
    """One folder of tiles."""

    path: str
    kind: Kind
    weight: PositiveFloat = 1
    gsd: PositiveFloat | None = None
    folders: dict[Literal["pre", "post", "label", "image", "mask"], str] = {}
    include: list[str] = ["*"]
    ignore: list[int] = []
    unchanged: list[int] = [0]
    direction: Literal["appeared", "removed"] | None = None
    credit: str | None = None
    terms: str | None = None


class Mix(Strict):
    """Relative shares of the kinds of training pair."""

    real: NonNegativeFloat = 0
    stable: NonNegativeFloat = 0
    star: NonNegativeFloat = 0


class Phase(Strict):
    """A stretch of training with one crop size and one mix."""

    steps: PositiveInt
    crop: PositiveInt = 128
    batch: int = Field(default=8, ge=2)
    mix: Mix


class Augmentation(Strict):
    """How pairs are varied."""

    real_scale: tuple[PositiveFloat, PositiveFloat] = (0.75, 1.4)
    star_scale: tuple[PositiveFloat, PositiveFloat] = (0.7, 1.8)
    focus: Probability = 0.6
    colour: NonNegativeFloat = 1
    colour_share: Probability = 1
    shift: NonNegativeFloat = 3
    self_contrast: Probability = 0.2
    part_paste: Probability = 0.6
    repaint: Probability = 0
    object_paste: Probability = 0
    real_self_contrast: Probability = 0


class Loss(Strict):
    """Settings of P2V's loss."""

    change_weight: float = Field(default=0.5, gt=0, lt=1)
    dice: NonNegativeFloat = 0


class Optimiser(Strict):
    """AdamW with a warm-up, then linear decay to zero over all phases."""

    learning_rate: PositiveFloat = 2e-3
    backbone_factor: NonNegativeFloat = 1
    weight_decay: NonNegativeFloat = 0.01
    warmup: NonNegativeInt = 100
    average: float = Field(default=0.998, ge=0, lt=1)
    pretrained: bool = False
    start_from: str | None = None
    freeze: NonNegativeInt = 0
    checkpoint_every: PositiveInt = 500


class Recipe(Strict):
    """docs/training.md describes each key."""

    format: Literal[1]
    name: str = Field(pattern=r"^\w[\w.-]*$")
    seed: NonNegativeInt = 0
    card: dict[str, Any] = {}
    network: Network
    optimiser: Optimiser = Optimiser()
    augmentation: Augmentation = Augmentation()
    loss: Loss = Loss()
    phases: list[Phase] = Field(min_length=1)
    data: list[Dataset] = Field(min_length=1)
    validation: Dataset | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = {dataset.kind for dataset in self.data}
        for index, phase in enumerate(self.phases):
            shares = phase.mix.model_dump()
            if not any(shares.values()):
                raise ValueError(f"phases[{index}].mix: give real, stable or star a share")
            for key, kind in (("real", "pairs"), ("stable", "stable"), ("star", "masks")):
                if shares[key] and kind not in kinds:
                    raise ValueError(f'phases[{index}].mix.{key}: needs data of kind "{kind}"')
        try:
            classes = len(self.model_card().classes)
        except ValidationError as error:
            raise ValueError(explain(error, "card")) from error
        for index, dataset in enumerate(self.data):
            if dataset.direction and (classes > 2 or dataset.kind != "pairs"):
                raise ValueError(f"data[{index}].direction: is for pairs with one kind of object")
        return self

    @property
    def steps(self) -> int:
        return sum(phase.steps for phase in self.phases)

    def phase_at(self, step: int) -> Phase:
        for phase in self.phases:
            step -= phase.steps
            if step < 0:
                return phase
        raise IndexError(step)

    def fingerprint(self) -> str:
        """Differs between recipes that would not train the same weights."""
        card = self.model_card().model_dump_json(include={"bands", "mean", "std", "gsd", "classes"})
        cosmetic: Any = {"name": True, "card": True, "data": {"__all__": {"credit", "terms"}}}
        text = card + self.model_dump_json(exclude=cosmetic, exclude_defaults=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def model_card(self) -> Card:
        """The card of the model that this recipe trains, before it has scores."""
        if unknown := sorted(self.card.keys() - Card.model_fields.keys()):
            raise ValueError(f"card.{unknown[0]}: unknown key")
        bands = self.card.get("bands", ["red", "green", "blue"])
        half = [0.5] * len(bands) if isinstance(bands, list) else []
        data = [
            {"name": "/".join(Path(d.path).parts[-2:]), "credit": d.credit, "terms": d.terms}
            for d in self.data
        ]
        return Card.model_validate(
            {"bands": bands, "mean": half, "std": half, "data": data}
            | self.card
            | {"format": FORMAT, "name": self.name, "architecture": self.network.architecture}
        )


def read_recipe(path: Path) -> Recipe:
    """Parse and check a recipe. Every mistake names its key."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this recipe ({error.strerror}). Check the path."
        ) from error
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return Recipe.model_validate(tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig")))
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML ({error}). Correct that line.") from error
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}. See docs/training.md for the keys.") from error
