"""Labelled pairs from single-date images and their masks."""

import re
import shutil
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator
from tqdm import tqdm

from geochange._engines.base import Execution
from geochange._errors import InputError
from geochange._extras import require_training
from geochange._outputs.summary import SUMMARY, read_record, write_json
from geochange._plan.settings import parse_options, parse_settings
from geochange._raster import gdal
from geochange._raster.mosaic import Readers
from geochange._results import SynthesizeResult
from geochange._run.run import Run, open_run
from geochange._schema import Strict
from geochange._types import PathLike

_FORMAT = 1


class _Options(Strict):
    method: Literal["changen", "copy-paste", "inpaint"]
    generator: str | None
    count: PositiveInt
    steps: PositiveInt
    size: int = Field(ge=32, le=2048)
    seed: NonNegativeInt
    gsd: PositiveFloat | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.method == "changen") != bool(self.generator):
            raise ValueError("--method changen and --generator go together. Give both or neither")
        return self


def synthesize(
    images: PathLike,
    masks: PathLike,
    out: PathLike,
    *,
    method: str | None = None,
    generator: PathLike | None = None,
    count: int = 200,
    steps: int = 1,
    size: int = 256,
    seed: int = 0,
    gsd: float | None = None,
    device: str = "auto",
    overwrite: bool = False,
    progress: bool = False,
) -> SynthesizeResult:
    """Simulate change in imagery of one date, and write the labelled pairs into the folder `out`.

    Args:
        images: a raster, or a folder of rasters.
        masks: polygons, a mask, or a folder of masks with the images' names.
        out: the folder for the pairs.
        method: changen, copy-paste or inpaint. By default changen with a generator, else inpaint.
        generator: a Changen that `train` made.
        count: how many places.
        steps: later dates for each place; each makes a pair with the one before it.
        size: pixels on a side, or fewer where an image is smaller.
        seed: the same seed gives the same pairs.
        gsd: metres a pixel, for imagery whose files do not tell.
        device: auto, cpu, cuda, cuda:N or mps.
        overwrite: replace finished pairs.
        progress: show a progress bar if stderr is a terminal.
    """
    require_training("Synthesis")
    from geochange._engines.torch_engine import choose_device
    from geochange._training import series
    from geochange._training.recipe import Dataset
    from geochange._training.synthesis import choose_synthesiser
    from geochange._training.tiles import CELL, TileSet

    chosen = {"method": method or ("changen" if generator else "inpaint"), "gsd": gsd}
    numbers = {"count": count, "steps": steps, "size": size, "seed": seed}
    options = parse_options(
        _Options, chosen | numbers | {"generator": generator and str(generator)}
    )
    folder = Path(out)
    place = choose_device(Execution(device=parse_settings({"device": device}).device))
    synthesiser, card = choose_synthesiser(options.method, options.generator, Path(images), place)
    dataset = Dataset(kind="masks", files={"image": str(images), "mask": str(masks)}, gsd=gsd)
    with gdal.capped_cache(), Readers() as readers:
        tiles = TileSet(dataset, Path(), card, readers, max(CELL, size))
        inputs = [file for cell in tiles.cells for file in cell.site.files.values()]
        with open_run(folder, inputs, overwrite) as run:
            run.claim(outdated := _earlier_pairs(run, series.FOLDERS), "pairs")
            staged, maker = run.journal.staging("pairs"), series.SeriesMaker(tiles, size, seed)
            hidden = None if progress else True
            try:
                for index in tqdm(range(count), unit="place", leave=False, disable=hidden):
                    maker.write(index, synthesiser, steps, staged)
                summary = {"format": _FORMAT, "pairs": count * steps} | options.model_dump()
                write_json(staged / SUMMARY, summary | {"bands": card.bands})
                run.publish(staged, outdated)
            finally:
                shutil.rmtree(staged, ignore_errors=True)
    return SynthesizeResult(folder, count * steps)


def _earlier_pairs(run: Run, names: tuple[str, ...]) -> list[Path]:
    """Only what `synthesize` wrote is ever replaced: real pairs have folders of the same names."""
    found = [name for name in (SUMMARY, *names) if (run.out / name).exists()]
    is_own = {"pairs", "method"} <= (read_record(run.out / SUMMARY) or {}).keys()
    if found and not (is_own or run.was_publishing("pairs")):
        raise InputError(
            f"{run.out}: holds other data ({found[0]}). Choose another folder with -o."
        )
    tiles = (path for name in names for path in (run.out / name).glob("*.tif"))
    return [run.out / SUMMARY, *(path for path in tiles if re.fullmatch(r"\d{5,}_\d+", path.stem))]
