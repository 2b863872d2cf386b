"""What the page may ask for."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from geochange._review.catalogue import Choice
from geochange._schema import Strict

ExportFormat = Literal["gpkg", "shp", "gdb", "geojson", "fgb", "parquet"]

_Id = Annotated[int, Field(gt=-(2**63), lt=2**63)]
_Pixel = Annotated[float, Field(gt=-1e10, lt=1e10)]
_Text = Annotated[
    Annotated[str, Field(max_length=4000, pattern=r"^[^\x00]*$")] | None,
    BeforeValidator(lambda text: text or None),
]


class Ask(Strict):
    """`run` names the results that the page shows, and `since` the last revision it has seen."""

    run: str | None = None
    since: int = 0


class OnLayer(Ask):
    layer: str


class AskQueue(OnLayer):
    choice: Choice


class AskFeatures(OnLayer):
    ids: list[_Id] = Field(max_length=200)


class AskView(OnLayer):
    map: int
    view: tuple[_Pixel, _Pixel, _Pixel, _Pixel]
    step: float = Field(gt=0, lt=1e9)
    dense: bool = False


class Act(Ask):
    run: str
    tab: str = Field(max_length=64)


class Edit(Strict):
    """A field that is left out stays as it is."""

    verdict: Literal["accepted", "rejected", "unsure"] | None = None
    type: _Text = None
    damage: _Text = None
    note: _Text = None


class Judge(Act):
    layer: str
    id: _Id
    change: Edit


class Draw(Act):
    layer: str
    map: int
    ring: list[tuple[_Pixel, _Pixel]] = Field(min_length=3, max_length=2000)


class Undo(Act):
    layer: str
    opened: int


class Export(OnLayer):
    format: ExportFormat
    overwrite: bool = False
