"""Where the report finds its imagery in a survey."""

from collections.abc import Sequence
from pathlib import Path

from geochange._outputs.highlights import Highlights
from geochange._outputs.pictures import SWIPE, Imagery, galleries, in_pixels, surroundings
from geochange._outputs.report import Pictures
from geochange._raster.grid import Grid, centres_within
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from geochange._survey.merge import result_source
from geochange._survey.scenes import Sheet, union_box
from geochange._survey.update import SurveyUpdate


def survey_pictures(
    update: SurveyUpdate,
    sheets: list[Sheet],
    highlights: Highlights,
    crs: str | None,
    out: Path,
    readers: Readers,
) -> Pictures:
    """`sheets` are the finished ones, and `crs` is the merged layer's."""
    if not sheets:
        return Pictures(None, "", {})
    by_name = {sheet.name: sheet for sheet in sheets}

    def around(sheet: Sheet, grid: Grid) -> list[Sheet]:
        near = update.scenes[sheet.name][0].near(grid)
        return [sheet, *(s for s in near if s is not sheet and s.name in by_name)]

    def imagery(sheet: Sheet) -> Imagery:
        def near(grid: Grid) -> tuple[Sequence[Source], Sequence[Source]]:
            shown = around(sheet, grid)
            later = {source.header.path: source for s in shown for source in s.post}
            return [s.pre for s in shown], list(later.values())

        scene, calibration = update.scenes[sheet.name]
        return Imagery(sheet.grid, near, scene.model_grid(sheet), calibration, readers)

    sheet, centre = sheets[0], sheets[0].grid.box
    if largest := highlights.largest[:1]:
        sheet = by_name[largest[0].attributes["sheet"]]
        centre = centres_within(in_pixels(largest[0].polygon, crs, sheet.grid))
    reach = around(sheet, sheet.grid.cut(centre.grown(SWIPE)))
    box = surroundings(centre, union_box(sheet.grid, (s.grid for s in reach)))
    grid = sheet.grid.cut(box)
    types = Mosaic([result_source(out, s, "direction") for s in around(sheet, grid)], grid, readers)
    caption = (
        f"The surroundings of {'the largest change, in ' * len(largest)}sheet {sheet.name}: "
        f"{len(types.under(grid.box)):,} of {len(sheets):,} sheets show"
    )
    swipe = imagery(sheet).view(box, types.read(grid.box, smooth=False).values[0])
    found = galleries(highlights, crs, lambda change: imagery(by_name[change.attributes["sheet"]]))
    return Pictures(swipe, caption, found)
