"""The main job: one pair of rasters."""

from pathlib import Path
from typing import Any

from geochange._notes import Notes
from geochange._outputs import summary as parts
from geochange._outputs.findings import describe_coverage
from geochange._outputs.polygons import check_folder_name
from geochange._outputs.summary import SUMMARY
from geochange._plan.prepare import prepare
from geochange._plan.settings import parse_settings
from geochange._raster.mosaic import Readers
from geochange._results import DetectResult
from geochange._review.carry import carrying_verdicts
from geochange._run.detection import start_detection
from geochange._run.run import open_run
from geochange._run.scene import SceneWork
from geochange._secrets import scrubbed
from geochange._types import PathLike


def detect(
    pre: PathLike,
    post: PathLike,
    out: PathLike = "changes",
    *,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> DetectResult:
    """Find what changed between two rasters, and write the results into the folder `out`.

    Memory does not depend on the size of the rasters. The same call after an interruption resumes.

    Args:
        pre: the earlier image: a raster, a URL that GDAL reads, or a product (docs/inputs.md).
        post: the later image.
        out: the folder for the results.
        overwrite: replace finished results.
        progress: show a progress bar if stderr is a terminal.
        **options: those of `geochange detect`, with underscores, such as `min_area=20`.

    Raises:
        InputError: a file or an option cannot be used.
        RunError: the work failed while running.
    """
    watch, notes, settings = parts.Stopwatch(), Notes(), parse_settings(options)
    request, scene = prepare(pre, post, settings, notes)
    check_folder_name(Path(out), notes)
    with (
        open_run(out, [*scene.files, *request.files], overwrite) as run,
        start_detection(run, request, lambda d: SceneWork(scene, d).is_begun) as detection,
        Readers(run.journal.folder) as readers,
    ):
        work = SceneWork(scene, detection)
        outdated = work.claim()
        with run.journal.forgetting_a_false_start(work.fingerprint):
            with watch.stage("calibration"):
                plan = work.plan()
            summary = detection.describe() | parts.describe_plan(plan, settings, notes)
            summary |= detection.advise(plan.grid.box.area)
            with (
                detection.buildings([plan.grid], plan.grid.crs) as buildings,
                work.outputs(plan, staged := run.journal.staging("results")) as outputs,
            ):
                with watch.stage("inference"):
                    work.compute(plan, outputs, readers, progress)
                with watch.stage("outputs"):
                    summary |= outputs.figures()
                    summary["buildings"] = buildings and work.list_buildings(
                        buildings, outputs, staged
                    )
                    summary = scrubbed(summary | describe_coverage([summary], settings, notes))
                    with watch.stage("report"):
                        outputs.write_report(summary, readers)
                    outputs.finish()
        summary["timings"] = watch.timings()
        readers.close()  # their temporary files are in the journal
        with carrying_verdicts(run.out, staged, summary):
            parts.write_json(staged / SUMMARY, summary)
            run.publish(staged, outdated)
    return DetectResult(Path(out), summary)
