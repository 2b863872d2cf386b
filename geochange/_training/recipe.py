"""The recipe: what to train, on which data, and for how long."""

import hashlib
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

from geochange._schema import Strict, explain
from geochange._zoo.card import FORMAT, Card
from geochange._zoo.find import GENERATOR_ARCHITECTURE

Probability = Annotated[float, Field(ge=0, le=1)]
Kind = Literal["pairs", "stable", "masks", "synthetic", "unlabelled", "graded"]
Role = Literal[
    "pre", "post", "label", "image", "mask", "pre_label", "post_label", "pre_mask", "post_mask"
]

KINDS: dict[str, Kind] = {
    "real": "pairs",
    "stable": "stable",
    "star": "masks",
    "synthetic": "synthetic",
    "unlabelled": "unlabelled",
    "graded": "graded",
}  # by their keys in a mix

_ROLES: dict[Kind, list[set[Role]]] = {
    "pairs": [{"pre", "post", "label"}, {"pre", "post", "pre_label", "post_label"}],
    "stable": [{"pre", "post"}, {"pre", "post", "label"}],
    "unlabelled": [{"pre", "post"}],
    "graded": [{"pre", "post", "label"}],
    "masks": [{"image", "mask"}],
    "synthetic": [{"pre", "post", "label", "pre_mask", "post_mask"}],
}


class Network(Strict):
    """The architecture; all other keys are its settings."""

    model_config = ConfigDict(extra="allow")

    architecture: str


class Dataset(Strict):
    """Labelled imagery: folders of tiles, or large files."""

    path: str = ""
    kind: Kind
    weight: PositiveFloat = 1
    gsd: PositiveFloat | None = None
    folders: dict[Role, str] = {}
    files: dict[Role, str] = {}
    field: str | None = None
    area: str | None = None
    bands: tuple[PositiveInt, ...] | None = None
    nodata: float | None = None
    hold_out: float = Field(default=0, ge=0, lt=1)
    include: list[str] = ["*"]
    ignore: list[int] = []
    unchanged: list[int] = [0]
    direction: Literal["appeared", "removed"] | None = None
    taught: bool = True
    credit: str | None = None
    terms: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.files and self.files.keys() | self.folders.keys() not in _ROLES[self.kind]:
            needed = " or ".join(", ".join(sorted(roles)) for roles in _ROLES[self.kind])
            raise ValueError(f'files of kind "{self.kind}" need the keys {needed}')
        return self

    @property
    def is_taught(self) -> bool:
        """Whether a teacher, if the recipe has one, adds labels."""
        return self.taught and self.kind in ("pairs", "stable", "unlabelled")

    @property
    def name(self) -> str:
        """For the card, which should not show the author's whole path."""
        return ", ".join(Path(n).name for n in self.files.values()) or "/".join(
            Path(self.path).parts[-2:]
        )


class Mix(Strict):
    """Relative shares of the kinds of training pair."""

    real: NonNegativeFloat = 0
    stable: NonNegativeFloat = 0
    star: NonNegativeFloat = 0
    synthetic: NonNegativeFloat = 0
    unlabelled: NonNegativeFloat = 0
    graded: NonNegativeFloat = 0


class Phase(Strict):
    """A stretch of training with one crop size and one mix."""

    steps: PositiveInt
    crop: PositiveInt = 128
    batch: int = Field(default=8, ge=2)
    mix: Mix
    fixed_norms: bool = False


class Augmentation(Strict):
    """How pairs are varied."""

    real_scale: tuple[PositiveFloat, PositiveFloat] = (0.75, 1.4)
    star_scale: tuple[PositiveFloat, PositiveFloat] = (0.7, 1.8)
    focus: Probability = 0.6
    favour_rich: bool = True
    colour: NonNegativeFloat = 1
    colour_share: Probability = 1
    shift: NonNegativeFloat = 3
    self_contrast: Probability = 0.2
    part_paste: Probability = 0.6
    repaint: Probability = 0
    object_paste: Probability = 0
    real_self_contrast: Probability = 0
    cloud: Probability = 0
    grey: Probability = 0
    fields: Probability = 0
    paving: Probability = 0
    sun: Probability = 0
    shade: Probability = 0
    lean: NonNegativeFloat = 0
    mining: Probability = 0


class Loss(Strict):
    """Settings of the ChangeStar family's loss, of P2V's, and of Changen's."""

    gap_weight: float = Field(default=1, ge=1)
    grade_weights: list[PositiveFloat] = []
    change_weight: float = Field(default=0.5, gt=0, lt=1)
    dice: NonNegativeFloat = 0
    reconstruction: NonNegativeFloat = 0


class Optimiser(Strict):
    """The rate has a warm-up, then decays linearly to zero over all phases."""

    method: Literal["adamw", "muon"] = "adamw"
    precision: Literal["fp32", "bf16"] = "fp32"
    learning_rate: PositiveFloat = 2e-3
    backbone_factor: NonNegativeFloat = 1
    transformer_factor: NonNegativeFloat = 0.05
    weight_decay: NonNegativeFloat = 0.01
    warmup: NonNegativeInt = 100
    average: float = Field(default=0.998, ge=0, lt=1)
    pretrained: bool | str = False
    start_from: str | None = None
    retain: float = Field(default=0, ge=0, lt=1)
    freeze: NonNegativeInt = 0
    checkpoint_every: PositiveInt = 500
    keep: Literal["best", "last"] = "best"


class Recipe(Strict):
    """docs/training.md describes each key."""

    format: Literal[1]
    name: str = Field(pattern=r"^\w[\w.-]*$")
    seed: NonNegativeInt = 0
    card: dict[str, Any] = {}
    network: Network
    teacher: str | None = None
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
                raise ValueError(f"phases[{index}].mix: give one of {', '.join(KINDS)} a share")
            for key, kind in KINDS.items():
                if shares[key] and kind not in kinds:
                    raise ValueError(f'phases[{index}].mix.{key}: needs data of kind "{kind}"')
        try:
            card = self.model_card()
        except ValidationError as error:
            raise ValueError(explain(error, "card")) from error
        for index, dataset in enumerate(self.data):
            if dataset.direction and (len(card.classes) > 2 or dataset.kind != "pairs"):
                raise ValueError(f"data[{index}].direction: is for pairs with one kind of object")
        entries = {f"data[{index}]": dataset for index, dataset in enumerate(self.data)}
        entries |= {"validation": self.validation} if self.validation else {}
        for key, dataset in entries.items():
            if dataset.bands and len(dataset.bands) != len(card.bands):
                raise ValueError(f"{key}.bands: needs one number for each of card.bands")
            has_classes = dataset.kind == "masks" and len(card.classes) > 1
            if dataset.field and not has_classes and dataset.kind != "graded":
                raise ValueError(
                    f"{key}.field: is for masks of two or more card.classes, or grades"
                )
            if dataset.kind == "graded" and not card.grades:
                raise ValueError(f'{key}: is of kind "graded", so it needs card.grades')
            if dataset.kind == "unlabelled" and (key == "validation" or dataset.hold_out):
                raise ValueError(f"{key}: has no labels, so it cannot be validated on")
            if dataset.kind == "unlabelled" and not (self.teacher and dataset.taught):
                raise ValueError(f"{key}: has no labels, so it needs a teacher")
        if self.optimiser.retain and not self.optimiser.start_from:
            raise ValueError("optimiser.retain: needs optimiser.start_from")
        if self.teacher and not any(dataset.is_taught for dataset in self.data):
            raise ValueError('teacher: needs data of kind "unlabelled", "pairs" or "stable"')
        if self.validation and self.validation.hold_out:
            raise ValueError("validation.hold_out: belongs to an entry of data")
        if len(self.loss.grade_weights) not in (0, len(card.grades or ())):
            raise ValueError("loss.grade_weights: needs one number for each of card.grades")
        if card.grades:
            self._check_grades(card)
        if self.trains_generator:
            self._check_generator(card)
        return self

    def _check_grades(self, card: Card) -> None:
        if not card.classes:
            raise ValueError('card.grades: needs card.classes, as in ["building"]')
        if not any(phase.mix.graded for phase in self.phases):
            raise ValueError('card.grades: needs data of kind "graded", with a share in a mix')

    def _check_generator(self, card: Card) -> None:
        wrong = {
            'data: needs kind = "masks"': any(d.kind != "masks" for d in self.data),
            "validation: has no meaning": self.validation or any(d.hold_out for d in self.data),
            "card: needs mean and std of 0.5": set(card.mean + card.std) != {0.5},
            "optimiser.start_from: is not offered": self.optimiser.start_from,
            "optimiser.precision: needs fp32": self.optimiser.precision != "fp32",
        }
        if problems := [text for text, applies in wrong.items() if applies]:
            raise ValueError(f"{problems[0]} for {GENERATOR_ARCHITECTURE}")

    @property
    def trains_generator(self) -> bool:
        return self.network.architecture == GENERATOR_ARCHITECTURE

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
        keys = {"bands", "mean", "std", "gsd", "classes"}
        keys |= {"grades"} if self.card.get("grades") else set()
        card = self.model_card().model_dump_json(include=keys)
        cosmetic: Any = {"name": True, "card": True, "data": {"__all__": {"credit", "terms"}}}
        cosmetic["optimiser"] = {"keep", "retain"}
        text = card + self.model_dump_json(exclude=cosmetic, exclude_defaults=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def model_card(self) -> Card:
        """The card of the model that this recipe trains, before it has scores."""
        if unknown := sorted(self.card.keys() - Card.model_fields.keys()):
            raise ValueError(f"card.{unknown[0]}: unknown key")
        bands = self.card.get("bands", ["red", "green", "blue"])
        half = [0.5] * len(bands) if isinstance(bands, list) else []
        data = [{"name": d.name, "credit": d.credit, "terms": d.terms} for d in self.data]
        return Card.model_validate(
            {"bands": bands, "mean": half, "std": half, "data": data}
            | self.card
            | ({"ordered": True} if self.card.get("grades") else {})
            | {"format": FORMAT, "name": self.name, "architecture": self.network.architecture}
        )
