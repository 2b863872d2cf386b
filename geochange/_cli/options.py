"""Options that several commands share, defined once."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer


def _option(
    flag: str, metavar: str | None, text: str, default: str | None = None, panel: str | None = None
) -> Any:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=default or False
    )


Overwrite = Annotated[bool, _option("--overwrite", None, "Replace finished results.")]
Quiet = Annotated[bool, _option("--quiet", None, "Print only warnings and errors.")]
Json = Annotated[bool, _option("--json", None, "Print the result as JSON on stdout.")]

_Text = str | None
_Whole = int | None
_Number = float | None
_Switch = bool | None
_MODELS = "the model's"

# Each one's flag, type, metavar, help and default.
_Row = tuple[str, Any, str | None, str, str | None]
_DEVICE = "--device", _Text, "DEVICE", "auto, cpu, cuda, cuda:N or mps.", "auto"
_THRESHOLD = "--threshold", _Number, "P", "Change is a probability above P."
_MIN_AREA = "--min-area", _Number, "M2", "Leave out smaller polygons."
_SIMPLIFY = "--simplify", _Number, "METRES", "How far outlines may move."
_REGULARIZE = "--regularize", _Switch, None, "Square the outlines of buildings.", None
_GSD = "--gsd", _Number, "METRES", "The size of a pixel.", "from the file"

Device = Annotated[str | None, _option(_DEVICE[0], *_DEVICE[2:])]
Threshold = Annotated[float | None, _option(_THRESHOLD[0], *_THRESHOLD[2:], "0.5 for a raster")]
MinArea = Annotated[float | None, _option(_MIN_AREA[0], *_MIN_AREA[2:], "0")]
Simplify = Annotated[float | None, _option(_SIMPLIFY[0], *_SIMPLIFY[2:], "0")]
Regularize = Annotated[bool | None, _option(_REGULARIZE[0], *_REGULARIZE[2:])]
Gsd = Annotated[float | None, _option(_GSD[0], *_GSD[2:])]

_PANELS: dict[str, list[_Row]] = {
    "Model": [
        ("--model", _Text, "NAME|PATH", "From 'geochange models list', or a file.", "auto"),
        (*_THRESHOLD, _MODELS),
        ("--screen/--no-screen", _Switch, None, "Run it only where a light model sees change.",
         "on for the large models"),
        _DEVICE,
        ("--engine", _Text, "ENGINE", "auto, onnx or torch.", "auto"),
        ("--precision", _Text, "TYPE", "auto, fp32, fp16, bf16 or int8.", "auto"),
    ],
    "Buildings": [
        ("--footprints", _Text, "FILE", "Give each of these buildings a status or a grade.", None),
        ("--footprints-layer", _Text, "NAME", "Their layer, if the file has several.", None),
    ],
    "Polygons": [
        (*_MIN_AREA, _MODELS),
        (*_SIMPLIFY, _MODELS),
        _REGULARIZE,
        ("--format", _Text, "FORMAT", "Also write shp, gdb, geojson, fgb or parquet.", None),
    ],
    "Input": [
        _GSD,
        ("--crs", _Text, "CRS", "For files that have none, such as EPSG:25832.", None),
        ("--bands", _Text, "3,2,1", "Band numbers, in the model's order.", "by their colours"),
        ("--pre-bands", _Text, "3,2,1", "The same for PRE alone.", None),
        ("--post-bands", _Text, "3,2,1", "The same for POST alone.", None),
        ("--align/--no-align", _Switch, None, "Always, or never, correct a shift of POST.",
         "where it would do harm"),
        ("--match-radiometry", _Switch, None, "Give POST the brightness and colour of PRE.", None),
    ],
    "Ground to leave out": [
        ("--aoi", _Text, "FILE", "Look only inside these polygons, in any CRS.", None),
        ("--mask", _Text, "FILE", "Leave out a raster's non-zero pixels, or polygons.", None),
        ("--pre-mask", _Text, "FILE", "The same, as drawn on PRE.", None),
        ("--post-mask", _Text, "FILE", "The same, as drawn on POST.", None),
        ("--nodata", _Number, "VALUE", "What marks missing data.", "from the file"),
        ("--keep-clouds", _Switch, None, "Ignore the product's quality band.", None),
        ("--keep-collars", _Switch, None, "Do not look for white or black margins.", None),
    ],
    "Windows": [
        ("--window", _Whole, "N", "The pixels on a side that the model sees at once.", _MODELS),
        ("--stride", _Whole, "N", "The step between windows.", _MODELS),
        ("--blend", _Text, "HOW", "Weigh overlapping windows by mean or cosine.", _MODELS),
        ("--protocol", _Text, "levir", "Window 256, stride 64, mean; as in the P2V paper.", None),
        ("--tta", _Switch, None, "Average over four right-angle rotations.", None),
    ],
    "Scaling out": [
        ("--workers", _Whole, "N", "Processes on this machine; each takes its own GPU.", "1"),
        ("--scheduler", _Text, "ADDRESS", "Run on this Dask cluster.", None),
    ],
}  # fmt: skip
_DETECTION: dict[str, Any] = {
    flag[2:].partition("/")[0].replace("-", "_"): Annotated[
        kind, _option(flag, metavar, text, default, panel)
    ]
    for panel, rows in _PANELS.items()
    for flag, kind, metavar, text, default in rows
}


def with_detection_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options of detect and batch, and pass those that were given as `**options`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        command(**{k: v for k, v in arguments.items() if v is not None or k not in _DETECTION})

    *own, _ = inspect.signature(command).parameters.values()
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _DETECTION.items()
    ]
    run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *shared)}
    return run
