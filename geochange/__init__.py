"""Find what changed on the ground between two dates of imagery.

The public API is the names in `__all__`. Every module that starts with an underscore is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from geochange._errors import GeochangeError, InputError, RunError
from geochange._results import (
    BatchResult,
    BuildingScores,
    DetectResult,
    ObjectScores,
    SampleResult,
    Scores,
    SemanticScores,
    SynthesizeResult,
    ThresholdScores,
    TrainResult,
    VectorizeResult,
)

if TYPE_CHECKING:
    from geochange._jobs.batch import batch
    from geochange._jobs.detect import detect
    from geochange._jobs.evaluate import evaluate
    from geochange._jobs.models import export_model, import_model, list_models, show_model
    from geochange._jobs.review import review
    from geochange._jobs.sample import sample
    from geochange._jobs.synthesize import synthesize
    from geochange._jobs.train import train
    from geochange._jobs.vectorize import vectorize

__all__ = [
    "BatchResult",
    "BuildingScores",
    "DetectResult",
    "GeochangeError",
    "InputError",
    "ObjectScores",
    "RunError",
    "SampleResult",
    "Scores",
    "SemanticScores",
    "SynthesizeResult",
    "ThresholdScores",
    "TrainResult",
    "VectorizeResult",
    "batch",
    "detect",
    "evaluate",
    "export_model",
    "import_model",
    "list_models",
    "review",
    "sample",
    "show_model",
    "synthesize",
    "train",
    "vectorize",
]


def __getattr__(name: str) -> Any:
    """Import a verb on first use, so that `import geochange` and `--help` stay quick."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("geochange")
    if name not in __all__:
        raise AttributeError(f"module 'geochange' has no attribute '{name}'")
    job = "models" if "_model" in name else name
    return getattr(importlib.import_module(f"geochange._jobs.{job}"), name)


def __dir__() -> list[str]:
    return __all__
