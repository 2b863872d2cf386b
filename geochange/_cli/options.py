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

_DETECTION: dict[str, Any] = {
    "model": Annotated[
        _Text,
        _option(
            "--model", "NAME|PATH", "auto (default), a name from 'models list', or a file.", _MODEL
        ),
    ],
    "engine": Annotated[_Text, _option("--engine", "ENGINE", "auto, onnx or torch.", _MODEL)],
    "device": Device,
    "precision": Annotated[
        _Text, _option("--precision", "TYPE", "auto, fp32, fp16, bf16 or int8.", _MODEL)
    ],
    "threshold": Threshold,
    "window": Annotated[
        _Whole, _option("--window", "N", "Window size in pixels; default from the model.", _WINDOWS)
    ],
    "stride": Annotated[_Whole, _option("--stride", "N", "Step between windows.", _WINDOWS)],
    "blend": Annotated[_Text, _option("--blend", "HOW", "mean or cosine.", _WINDOWS)],
    "protocol": Annotated[
        _Text,
        _option(
            "--protocol", "levir", "Window 256, stride 64, mean; as in the P2V paper.", _WINDOWS
        ),
    ],
    "tta": Annotated[
        bool | None, _option("--tta", None, "Average over four right-angle rotations.", _WINDOWS)
    ],
    "min_area": MinArea,
    "simplify": Simplify,
    "regularize": Regularize,
    "bands": Annotated[
        _Text, _option("--bands", "3,2,1", "Band numbers, in the model's order.", _INPUT)
    ],
    "pre_bands": Annotated[
        _Text, _option("--pre-bands", "3,2,1", "The same for PRE alone.", _INPUT)
    ],
    "post_bands": Annotated[
        _Text, _option("--post-bands", "3,2,1", "The same for POST alone.", _INPUT)
    ],
    "nodata": Annotated[
        _Number, _option("--nodata", "V", "The value that marks missing data.", _INPUT)
    ],
    "gsd": Gsd,
    "aoi": Annotated[
        _Text, _option("--aoi", "FILE", "Only inside these polygons, in any CRS.", _INPUT)
    ],
    "align": Annotated[
        bool | None, _option("--align", None, "Correct a shift between the dates.", _INPUT)
    ],
    "match_radiometry": Annotated[
        bool | None,
        _option("--match-radiometry", None, "Give POST the brightness and colour of PRE.", _INPUT),
    ],
    "workers": Annotated[
        _Whole,
        _option("--workers", "N", "Processes on this machine; each takes its own GPU.", _SCALE),
    ],
    "scheduler": Annotated[
        _Text, _option("--scheduler", "ADDRESS", "Run on this Dask cluster.", _SCALE)
    ],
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
