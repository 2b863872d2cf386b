"""The main job: one pair of rasters."""

from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from geochange._box import Box
from geochange._errors import InputError
from geochange._extras import thread_importing
from geochange._jobs import summary as parts
from geochange._jobs.arrivals import Arrivals
from geochange._jobs.blocks import Advance
from geochange._jobs.calibrate import Scene, calibrate
from geochange._jobs.fingerprints import earlier_method, recipe_fingerprint
from geochange._jobs.layer import GEOPACKAGE, POLYGON_LIBRARIES, choose_shaping
from geochange._jobs.method import Method, choose_method, make_source
from geochange._jobs.outputs import Outputs
from geochange._jobs.plan import Plan, digest, model_grid
from geochange._jobs.progress import pixel_progress
from geochange._jobs.rasters import FILES, PREVIEW
from geochange._jobs.runners import Runner, open_runner
from geochange._jobs.settings import Settings, parse_settings
from geochange._jobs.store import BlockStore
from geochange._jobs.worker import Rig, compute_blocks, release
from geochange._jobs.workspace import SUMMARY, Workspace, open_workspace
from geochange._notes import Notes, logger
from geochange._raster import gdal
from geochange._raster.grid import Grid, centres_within
from geochange._raster.header import read_header
from geochange._raster.mosaic import Readers
from geochange._raster.pair import Date, check_comparable, no_overlap
from geochange._raster.polygons import Polygons, read_polygons
from geochange._report.page import REPORT
from geochange._results import DetectResult
from geochange._types import PathLike
from geochange._vector.features import FeatureMaker

OUTPUTS = (*FILES.values(), GEOPACKAGE, PREVIEW, REPORT)

_BLOCKS_IN_A_TASK = 8  # neighbours in a task share the windows between them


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
        pre: the earlier raster: a path, or a URL that GDAL reads.
        post: the later raster.
        out: the folder for the results.
        overwrite: replace finished results.
        progress: show a progress bar if stderr is a terminal.
        **options: those of `geochange detect`, with underscores, such as `min_area=20`.

    Raises:
        InputError: a file or an option cannot be used.
        RunError: the work failed while running.
    """
    watch, notes, settings = parts.Stopwatch(), Notes(), parse_settings(options)
    method, scene, grid, aoi = prepare(pre, post, settings, notes)
    _protect_inputs(Path(out), [pre, post, *filter(None, [settings.aoi])])
    shaping = choose_shaping(settings, grid, method.card)
    with (
        gdal.capped_cache(),
        open_runner(settings) as runner,
        open_workspace(Path(out)) as workspace,
        Readers(workspace.journal) as readers,
    ):
        rig, execution = runner.rig(method.model, settings, workspace.journal)
        sources = {"pre": scene.pre.own[0], "post": scene.post.own[0]}

        def fingerprint_of(method: Method) -> str:
            recipe = recipe_fingerprint(method, settings, execution, aoi)
            return digest([recipe, *(source.identity for source in sources.values())])

        def has_work(method: Method) -> bool:
            return not overwrite and workspace.calibration(fingerprint_of(method)) is not None

        if earlier := earlier_method(method, has_work, notes):
            method = earlier
            rig, execution = runner.rig(method.model, settings, workspace.journal)
        fingerprint = fingerprint_of(method)
        if not overwrite and not workspace.was_publishing(fingerprint):
            refuse_finished(workspace.out, (SUMMARY, *OUTPUTS))
        store = workspace.blocks(fingerprint)
        maker = FeatureMaker(grid, shaping, settings.gsd, method.classes)
        summary = parts.describe_run(method, settings, shaping, execution) | {
            "inputs": {name: parts.describe_source(source) for name, source in sources.items()},
            "grid": parts.describe_grid(grid),
        }
        with workspace.forgetting_a_false_start(fingerprint):
            with watch.stage("calibration"):
                plan = _plan(workspace, fingerprint, scene, grid, aoi, method, settings)
            summary["shift"] = parts.describe_shift(plan, settings, notes)
            missing = [box for box in plan.blocks() if not store.has(box)]
            staged = workspace.staging("results")
            with (
                thread_importing(POLYGON_LIBRARIES if method.model else ()) as thread,
                Outputs(plan, Arrivals(store, missing), staged, maker, thread) as outputs,
            ):
                with watch.stage("inference"), _progress(plan, missing, progress) as advance:
                    _run_blocks(runner, rig, plan, missing, store, readers, advance, outputs)
                with watch.stage("outputs"):
                    summary |= _findings(outputs, notes)
                    with watch.stage("report"):
                        outputs.write_report(summary, readers)
                    outputs.finish()
        summary["timings"] = watch.timings()
        parts.write_json(staged / SUMMARY, summary)
        readers.close()  # their temporary files are in the journal
        workspace.publish(staged, OUTPUTS, fingerprint)
        workspace.clear()
    return DetectResult(Path(out), summary)


def refuse_finished(out: Path, names: tuple[str, ...]) -> None:
    if found := [name for name in names if (out / name).exists()]:
        raise InputError(
            f"{out}: already holds results ({found[0]}). Add --overwrite, or choose another "
            "folder with -o."
        )


def _protect_inputs(out: Path, inputs: list[PathLike]) -> None:
    results = {(out / name).resolve() for name in OUTPUTS}
    for path in inputs:
        if Path(path).resolve() in results:
            raise InputError(
                f"{path}: a result would replace this input. Choose another folder with -o."
            )


def prepare(
    pre: PathLike, post: PathLike, settings: Settings, notes: Notes
) -> tuple[Method, Scene, Grid, Polygons | None]:
    """The method, the scene that the model sees, the results' grid, and the area of interest."""
    first, second = read_header(pre, notes), read_header(post, notes)
    check_comparable(first, second, notes)
    overlap = centres_within(first.grid.common_ground(second.grid))
    if not overlap.area:
        raise no_overlap(first, second)
    if overlap.area < 0.95 * first.grid.box.area:
        share = overlap.area / first.grid.box.area
        notes.assume(f"POST covers {share:.1%} of PRE's extent; the results are cut to that.")
    grid = first.grid.cut(overlap)
    method = choose_method(first, second, settings, notes)
    dates = (
        Date((make_source(h, n, method, settings, notes),)) for n, h in enumerate((first, second))
    )
    scene = Scene(model_grid(grid, method, settings.gsd, notes), *dates)
    if settings.aoi is None:
        return method, scene, grid, None
    aoi = read_polygons(settings.aoi, grid, notes)
    if not (box := aoi.on(grid).box).area:
        raise InputError(f"{settings.aoi}: lies outside the imagery. Check its place and its CRS.")
    return method, scene, grid.cut(box), aoi


def _plan(
    workspace: Workspace,
    fingerprint: str,
    scene: Scene,
    grid: Grid,
    aoi: Polygons | None,
    method: Method,
    settings: Settings,
) -> Plan:
    calibration = workspace.calibration(fingerprint)
    if calibration is None:
        if any(workspace.journal.iterdir()):
            logger.info(
                "Unfinished work in this folder is for other inputs or settings, and is not used."
            )
        calibration = calibrate(scene, settings, method.model is None, workspace.journal)
        workspace.keep_calibration(fingerprint, calibration)
    return Plan(grid, scene.grid, scene.pre, scene.post, aoi, method, calibration)


def _progress(plan: Plan, missing: list[Box], shown: bool) -> AbstractContextManager[Advance]:
    count, total = len(plan.blocks()), plan.grid.box.area
    if len(missing) < count:
        logger.info("Resuming: %d of %d blocks are done.", count - len(missing), count)
    return pixel_progress(total, total - sum(box.area for box in missing), shown)


def _run_blocks(
    runner: Runner,
    rig: Rig,
    plan: Plan,
    missing: list[Box],
    store: BlockStore,
    readers: Readers,
    advance: Advance,
    outputs: Outputs,
) -> None:
    if runner.executor is None:
        compute_blocks(rig, plan, missing, store, advance, readers, outputs.announce)
        release()  # the last of the outputs can use the model's memory
        return
    size = min(max(len(missing) // (3 * runner.slots()), 1), _BLOCKS_IN_A_TASK)
    tasks = [missing[start : start + size] for start in range(0, len(missing), size)]
    for boxes, _ in runner.map(partial(compute_blocks, rig, plan, store=store), tasks):
        if not store.has(boxes[0]):
            raise InputError(
                f"{store.folder}: the workers' results are not there. All machines must see "
                "the inputs, the model and the output folder under the same paths."
            )
        for box in boxes:
            outputs.announce(box, None)
            advance(box.area)


def _findings(outputs: Outputs, notes: Notes) -> dict[str, Any]:
    figures = outputs.figures()
    if not figures["valid_pixels"]:
        notes.warn(
            "No pixel has data at both dates, so all is nodata. Check --nodata and the masks."
        )
    return figures | {"warnings": notes.warnings, "assumptions": notes.assumptions}
