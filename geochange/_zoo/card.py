"""The model card: all that the pipeline knows about a model."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from geochange._errors import InputError
from geochange._notes import logger
from geochange._schema import explain
from geochange._types import Array, Floats

METADATA_KEY = "geochange"
FORMAT = 1
MAX_CLASSES = 254  # class rasters are uint8, and keep 0 for unchanged and 255 for nodata
MAX_GRADES = 8

# Cards of this format were stored before these keys had a meaning, and may use them for their own.
_ADDED_KEYS = {"max_window", "grades", "ordered", "screen"}

Colour = Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")]


class Card(BaseModel):
    """Stored as JSON in a model file's metadata. docs/formats.md describes each key.

    Keys that geochange does not know are kept, so that authors can add their own.
    """

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    format: int
    name: str
    bands: list[str] = Field(min_length=1)
    mean: list[float]
    std: list[PositiveFloat]
    description: str | None = None
    gsd: PositiveFloat | None = None
    window: PositiveInt | None = None
    stride: PositiveInt | None = None
    blend: Literal["mean", "cosine"] = "cosine"
    multiple: PositiveInt | None = None
    max_window: PositiveInt | None = None
    threshold: float = Field(default=0.5, ge=0, le=1)
    min_area: NonNegativeFloat = 0
    simplify: NonNegativeFloat = 0
    input: Literal["float32", "uint8"] = "float32"
    precision: Literal["fp32", "int8"] = "fp32"
    classes: list[str] = Field(default=[], max_length=MAX_CLASSES)
    colours: list[Colour] = []
    object_class: str | None = None
    grades: list[str] | None = Field(default=None, min_length=2, max_length=MAX_GRADES)
    ordered: bool | None = None
    screen: str | None = None
    architecture: Any = None
    settings: Any = None
    data: Any = None
    terms: Any = None
    scores: Any = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.format != FORMAT:
            raise ValueError(
                f"format is {self.format} and this release reads {FORMAT}; upgrade geochange"
            )
        if not len(self.bands) == len(self.mean) == len(self.std):
            raise ValueError("mean and std need one value for each of the bands")
        if self.window and self.stride and self.stride > self.window:
            raise ValueError("stride must not exceed window")
        if self.colours and len(self.colours) != len(self.classes):
            raise ValueError("colours needs one value for each of the classes")
        if self.object_class is not None and self.object_class not in self.classes:
            raise ValueError("object_class must be one of the classes")
        if self.grades and len(self.classes) > 1:
            raise ValueError("grades go with one class, that of the buildings")
        return self

    @property
    def outputs(self) -> dict[str, int]:
        """The model's outputs in their order, each with its number of planes."""
        classes, grades = len(self.classes), len(self.grades or ())
        planes = {"change": 1, "pre_classes": classes, "post_classes": classes, "grades": grades}
        return {name: count for name, count in planes.items() if count}

    @property
    def object_index(self) -> int | None:
        """The class that appears or is removed: `object_class`, else one that is named building."""
        if self.object_class is not None:
            return self.classes.index(self.object_class)
        names = [name.lower().removesuffix("s") for name in self.classes]
        return names.index("building") if "building" in names else None

    def normalise(self, images: Array) -> Floats:
        """uint8 ... x C x H x W as the model format's float input."""
        mean, std = (np.array(x, np.float32)[:, None, None] for x in (self.mean, self.std))
        out: Floats = images.astype(np.float32, order="C")
        out *= 1 / (255 * std)
        out -= mean / std
        return out

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)


def parse_card(text: str | None, path: Path) -> Card:
    """The card in `text`, which was read from the model file `path`."""
    if text is None:
        raise InputError(
            f"{path}: has no model card. Store one as JSON under the metadata key "
            f"'{METADATA_KEY}', with format, name, bands, mean and std (see docs/formats.md)."
        )
    try:
        return Card.model_validate_json(text)
    except ValidationError as error:
        faulty = {fault["loc"][0] if fault["loc"] else None for fault in error.errors()}
        if faulty <= _ADDED_KEYS:
            logger.warning(
                "%s: part of the model card has no effect (%s). If it should have, correct it as "
                "docs/formats.md describes.",
                path,
                explain(error),
            )
            items = json.loads(text).items()
            kept = {f"source_{key}" if key in faulty else key: value for key, value in items}
            return parse_card(json.dumps(kept), path)
        raise InputError(
            f"{path}: the model card is not valid ({explain(error)}). Correct it as "
            "docs/formats.md describes."
        ) from error
