"""The report's pictures for a batch, whose imagery lies in many files."""

from collections.abc import Sequence

from geochange._box import Box
from geochange._jobs.footprints import Footprints
from geochange._jobs.merge import result_source
from geochange._jobs.plan import CALIBRATION, model_grid, rescaler_between
from geochange._jobs.rasters import FILES
from geochange._jobs.review import Imagery, galleries, in_pixels
from geochange._jobs.scenes import Sheet, union_box
from geochange._jobs.survey_run import SurveyRun
from geochange._notes import Notes
from geochange._raster.grid import Grid, centres_within
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from geochange._report.highlights import Highlights
from geochange._report.page import Pictures
from geochange._report.preview import Preview, thumbnail_box
from geochange._report.views import View

_SWIPE = 2048  # pixels; reading a whole survey again would cost a tenth of the run


class SurveyReview:
    """`sheets` are the finished ones, and `crs` is the merged layer's."""

    def __init__(
        self, run: SurveyRun, sheets: list[Sheet], crs: str | None, readers: Readers
    ) -> None:
        self._run, self._sheets, self._crs, self._readers = run, sheets, crs, readers
        self._by_name = {sheet.name: sheet for sheet in sheets}
        self._located = [sheet for sheet in sheets if sheet.grid.is_located]
        self._index = Footprints([sheet.extent for sheet in self._located])

    def pictures(self, highlights: Highlights) -> Pictures:
        if not self._sheets:
            return Pictures(None, "", {})
        sheet = self._sheets[0]
        centre = sheet.grid.box
        if largest := highlights.largest[:1]:
            sheet = self._by_name[largest[0].attributes["sheet"]]
            centre = centres_within(in_pixels(largest[0].polygon, self._crs, sheet.grid))
        view, count = self._swipe(sheet, centre)
        caption = (
            f"The surroundings of {'the largest change, in ' * len(largest)}sheet {sheet.name}: "
            f"{count:,} of {len(self._sheets):,} sheets show. Drag across it to compare the dates."
        )
        found = galleries(
            highlights, self._crs, lambda h: self._imagery(self._by_name[h.attributes["sheet"]])
        )
        return Pictures(view, caption, found)

    def _around(self, sheet: Sheet, grid: Grid) -> list[Sheet]:
        """The sheet, then those of its kind that show in `grid`."""
        near = (
            [self._located[n] for n in self._index.near(grid, 0)] if sheet.grid.is_located else []
        )
        return [sheet, *(s for s in near if s is not sheet and s.encoding == sheet.encoding)]

    def _imagery(self, sheet: Sheet) -> Imagery:
        def near(grid: Grid) -> tuple[Sequence[Source], Sequence[Source]]:
            sheets = self._around(sheet, grid)
            later = {source.header.path: source for s in sheets for source in s.post}
            return [s.pre for s in sheets], list(later.values())

        run = self._run
        calibration = CALIBRATION.validate_python((run.record(sheet) or {})["calibration"])
        scene = model_grid(sheet.grid, run.method, run.settings.gsd, Notes(silent=True))
        shift = rescaler_between(sheet.grid, scene).in_result_pixels(calibration.shift)
        return Imagery(sheet.grid, near, calibration, shift, self._readers)

    def _swipe(self, sheet: Sheet, centre: Box) -> tuple[View, int]:
        """With the number of sheets that show in it."""
        middle = (centre.top + centre.bottom) // 2, (centre.left + centre.right) // 2
        reach = Box(0, 0, 0, 0).moved(*middle).grown(_SWIPE)
        around = self._around(sheet, sheet.grid.cut(reach))
        survey = union_box(sheet.grid, (s.grid for s in around))
        top, left = (
            max(min(at - _SWIPE // 2, high - _SWIPE), low)
            for at, low, high in zip(middle, survey[:2], survey[2:], strict=True)
        )
        box = Box(0, 0, _SWIPE, _SWIPE).moved(top, left) & survey
        grid = sheet.grid.cut(box)
        out, shown = self._run.workspace.out, self._around(sheet, grid)
        results = Mosaic(
            [result_source(out, s, FILES["direction"]) for s in shown], grid, self._readers
        )
        preview = Preview(grid)
        dates = self._imagery(sheet).glance(box, thumbnail_box(grid.box, preview.step).shape)
        preview.add(grid.box, dates, results.read(grid.box, smooth=False).values[0])
        return preview.view, len(results.under(grid.box))
