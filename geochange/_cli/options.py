"""Options that several commands share, defined once."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer


def _option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Overwrite = Annotated[bool, _option("--overwrite", None, "Replace finished results.")]
Quiet = Annotated[bool, _option("--quiet", None, "Print only warnings and errors.")]
Json = Annotated[bool, _option("--json", None, "Print the result as JSON on stdout.")]

_MODEL, _WINDOWS, _POLYGONS, _INPUT, _SCALE = "Model", "Windows", "Polygons", "Input", "Scaling out"
_Text = str | None
_Whole = int | None
_Number = float | None

Device = Annotated[_Text, _option("--device", "DEVICE", "auto, cpu, cuda, cuda:N or mps.", _MODEL)]
Threshold = Annotated[
    _Number, _option("--threshold", "P", "Change is a probability above P.", _MODEL)
]
MinArea = Annotated[_Number, _option("--min-area", "M2", "Leave out smaller polygons.", _POLYGONS)]
Simplify = Annotated[
    _Number, _option("--simplify", "METRES", "How far outlines may move.", _POLYGONS)
]
Regularize = Annotated[
    bool | None, _option("--regularize", None, "Square the outlines of buildings.", _POLYGONS)
]
Gsd = Annotated[
    _Number, _option("--gsd", "METRES", "Pixel size of the imagery, if the file lacks it.", _INPUT)
]

_Switch = bool | None


def _group(panel: str, *rows: tuple[str, Any, str | None, str]) -> dict[str, Any]:
    """Options by their names in Python, from each one's flag, type, metavar and help."""
    return {
        flag[2:].partition("/")[0].replace("-", "_"): Annotated[
            kind, _option(flag, metavar, text, panel)
        ]
        for flag, kind, metavar, text in rows
    }


_DETECTION: dict[str, Any] = {
    **_group(
        _MODEL,
        ("--model", _Text, "NAME|PATH", "auto (default), a name from 'models list', or a file."),
        ("--engine", _Text, "ENGINE", "auto, onnx or torch."),
        ("--screen/--no-screen", _Switch, None, "Run it only where a light model sees change."),
        ("--precision", _Text, "TYPE", "auto, fp32, fp16, bf16 or int8."),
    ),
    "device": Device,
    "threshold": Threshold,
    **_group(
        _WINDOWS,
        ("--window", _Whole, "N", "Window size in pixels; default from the model."),
        ("--stride", _Whole, "N", "Step between windows."),
        ("--blend", _Text, "HOW", "mean or cosine."),
        ("--protocol", _Text, "levir", "Window 256, stride 64, mean; as in the P2V paper."),
        ("--tta", _Switch, None, "Average over four right-angle rotations."),
    ),
    "min_area": MinArea,
    "simplify": Simplify,
    "regularize": Regularize,
    **_group(
        _POLYGONS, ("--format", _Text, "FORMAT", "Also as shp, gdb, geojson, fgb or parquet.")
    ),
    **_group(
        "Buildings",
        ("--footprints", _Text, "FILE", "Check these buildings: adds the layer 'buildings'."),
        ("--footprints-layer", _Text, "NAME", "Their layer, if the file has several."),
    ),
    "gsd": Gsd,
    **_group(
        _INPUT,
        ("--crs", _Text, "CRS", "For files that have none, such as EPSG:25832."),
        ("--bands", _Text, "3,2,1", "Band numbers, in the model's order."),
        ("--pre-bands", _Text, "3,2,1", "The same for PRE alone."),
        ("--post-bands", _Text, "3,2,1", "The same for POST alone."),
        (
            "--align/--no-align",
            _Switch,
            None,
            "Correct a shift always or never, not only if harmful.",
        ),
        ("--match-radiometry", _Switch, None, "Give POST the brightness and colour of PRE."),
    ),
    **_group(
        "Ground to leave out",
        ("--aoi", _Text, "FILE", "Only inside these polygons, in any CRS."),
        ("--mask", _Text, "FILE", "Leave out a raster's non-zero pixels, or these polygons."),
        ("--pre-mask", _Text, "FILE", "The same, as drawn on PRE."),
        ("--post-mask", _Text, "FILE", "The same, as drawn on POST."),
        ("--nodata", _Number, "V", "The value that marks missing data."),
        ("--keep-clouds", _Switch, None, "Ignore the product's quality band."),
        ("--keep-collars", _Switch, None, "Do not look for undeclared white or black margins."),
    ),
    **_group(
        _SCALE,
        ("--workers", _Whole, "N", "Processes on this machine; each takes its own GPU."),
        ("--scheduler", _Text, "ADDRESS", "Run on this Dask cluster."),
    ),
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
