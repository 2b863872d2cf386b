"""What the public functions return."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class _Changes:
    """Attributes:
    out: the folder that holds the results.
    summary: the content of its summary.json.
    """

    out: Path
    summary: dict[str, Any]

    @property
    def polygons(self) -> Path:
        return self.out / "changes.gpkg"

    @property
    def report(self) -> Path:
        return self.out / "report.html"

    @property
    def polygon_count(self) -> int:
        """0 after a dry run."""
        return int(self.summary.get("polygon_count", 0))

    @property
    def changed_area_m2(self) -> float | None:
        """None if the size of a pixel on the ground is unknown, or after a dry run."""
        area: float | None = self.summary.get("changed_area_m2")
        return area

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.summary["warnings"])


@dataclass(frozen=True)
class DetectResult(_Changes):
    """The results of `detect`."""

    @property
    def change(self) -> Path:
        return self.out / "change.tif"

    @property
    def probability(self) -> Path:
        return self.out / "probability.tif"

    @property
    def preview(self) -> Path:
        return self.out / "preview.png"


@dataclass(frozen=True)
class BatchResult(_Changes):
    """The results of `batch`."""

    @property
    def failed(self) -> dict[str, str]:
        """The cause for each sheet that failed."""
        return {s["name"]: s["error"] for s in self.summary["sheets"] if s["status"] == "failed"}


@dataclass(frozen=True)
class VectorizeResult:
    """The results of `vectorize`. The area is None if the size of a pixel is unknown."""

    polygons: Path
    polygon_count: int
    changed_area_m2: float | None


@dataclass(frozen=True)
class SampleResult:
    """The files that `sample` drew."""

    pre: Path
    post: Path
    truth: Path

    @property
    def footprints(self) -> Path:
        return self.pre.with_name("footprints.gpkg")


@dataclass(frozen=True)
class TrainResult:
    """The results of `train`: a model folder that `detect` takes, and its validation scores."""

    model: Path
    scores: dict[str, float]


@dataclass(frozen=True)
class SynthesizeResult:
    """The results of `synthesize`: a folder that a recipe takes as data of kind "synthetic"."""

    out: Path
    pairs: int


@dataclass(frozen=True)
class ObjectScores:
    """A predicted and a true object match if their intersection over union is above 0.5."""

    precision: float
    recall: float
    f1: float
    matched: int
    predicted: int
    true: int


@dataclass(frozen=True)
class SemanticScores:
    """mIoU, SeK and Score as in the SCDNet paper; BC, SC and SCS as in DynamicEarthNet."""

    miou: float
    sek: float
    score: float
    bc: float
    sc: float
    scs: float


@dataclass(frozen=True)
class ThresholdScores:
    """Scores over pixels if change is a probability above `threshold`."""

    threshold: float
    precision: float
    recall: float
    f1: float
    iou: float


@dataclass(frozen=True)
class BuildingScores:
    """Scores by building, of the `field` status or damage.

    Attributes:
        accuracy: the share of the buildings that were scored which have the true value.
        by_value: for each status or grade, how well the buildings that have it were found.
        confusion: counts by true and then by predicted value. "none" is a missing building.
        left_out: buildings that either side has not seen, or that only the register has.
    """

    field: str
    accuracy: float
    by_value: dict[str, ObjectScores]
    confusion: dict[str, dict[str, int]]
    left_out: int


@dataclass(frozen=True)
class Scores:
    """The results of `evaluate`, for the class "changed" over all pixels that both rasters know.

    With `buildings`, the figures count buildings and not pixels.
    """

    precision: float
    recall: float
    f1: float
    iou: float
    tp: int
    fp: int
    fn: int
    tn: int
    objects: ObjectScores
    semantic: SemanticScores | None
    files: int
    sweep: tuple[ThresholdScores, ...] = ()
    buildings: BuildingScores | None = None
