"""The options of `detect` and `batch`."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from geochange._errors import InputError
from geochange._raster import geodesy
from geochange._schema import Strict, explain_options

MAX_WINDOW = 8192

S = TypeVar("S", bound=Strict)

Location = Annotated[
    str, BeforeValidator(lambda v: os.fspath(v) if isinstance(v, os.PathLike) else v)
]
Crs = Annotated[str, BeforeValidator(lambda v: f"EPSG:{v}" if str(v).isdigit() else str(v))]
Format = Literal["shp", "gdb", "geojson", "fgb", "parquet"]
Bands = Annotated[
    tuple[PositiveInt, ...],
    BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else value),
    Field(min_length=1),
]


class Settings(Strict):
    """None leaves a choice to the model's card or to the files. docs/detect.md describes each."""

    model: Location = "auto"
    engine: Literal["auto", "onnx", "torch"] = "auto"
    device: str = Field(default="auto", pattern=r"^(auto|cpu|mps|cuda(:\d+)?)$")
    precision: Literal["auto", "fp32", "fp16", "bf16", "int8"] = "auto"
    window: int | None = Field(default=None, gt=0, le=MAX_WINDOW)
    stride: PositiveInt | None = None
    blend: Literal["mean", "cosine"] | None = None
    protocol: Literal["levir"] | None = None
    tta: bool = False
    screen: bool | None = None
    threshold: float | None = Field(default=None, ge=0, le=1)
    min_area: NonNegativeFloat | None = None
    simplify: NonNegativeFloat | None = None
    regularize: bool = False
    format: Format | None = None
    footprints: Location | None = None
    footprints_layer: str | None = None
    bands: Bands | None = None
    pre_bands: Bands | None = None
    post_bands: Bands | None = None
    nodata: float | None = Field(default=None, allow_inf_nan=True)
    gsd: PositiveFloat | None = None
    aoi: Location | None = None
    crs: Crs | None = None
    mask: Location | None = None
    pre_mask: Location | None = None
    post_mask: Location | None = None
    keep_clouds: bool = False
    keep_collars: bool = False
    align: bool | None = None
    match_radiometry: bool = False
    workers: PositiveInt = 1
    scheduler: str | None = None

    @property
    def wkt(self) -> str | None:
        return geodesy.to_wkt(self.crs) if self.crs else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.protocol and (self.window or self.stride or self.blend):
            raise ValueError("--protocol sets --window, --stride and --blend, so leave those out")
        if self.scheduler and self.workers > 1:
            raise ValueError("--scheduler uses the cluster's workers, so leave --workers out")
        if self.footprints_layer and not self.footprints:
            raise ValueError("--footprints-layer needs --footprints")
        return self


def parse_settings(options: Mapping[str, Any]) -> Settings:
    return parse_options(Settings, options)


def parse_options(schema: type[S], options: Mapping[str, Any]) -> S:
    try:
        return schema.model_validate(options)
    except ValidationError as error:
        raise InputError(explain_options(error)) from error
