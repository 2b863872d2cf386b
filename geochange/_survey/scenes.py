"""Sheets that touch form one scene, with one window lattice and one calibration."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from geochange._box import Box
from geochange._errors import InputError
from geochange._inference.lattice import Lattice
from geochange._inputs.pair import Date
from geochange._inputs.products.product import Image
from geochange._notes import Notes
from geochange._plan.method import Method, automatic_choice
from geochange._plan.plan import Calibration, Scene, model_grid, rescaler_between
from geochange._plan.prepare import Request
from geochange._plan.settings import Settings
from geochange._raster.grid import Grid, centres_within, outline
from geochange._raster.reader import Source
from geochange._survey.pairing import Pairing, Survey
from geochange._survey.sheet_index import SheetIndex

_TOUCHING = 2  # pixels
_ALIGN_REACH = 128  # the largest shift that --align can find, in pixels of the model's grid


@dataclass(frozen=True)
class Sheet:
    """Attributes:
    grid: the result's; `extent` is the same before the area of interest cuts it.
    rivals: the sheets that show its place at other dates.
    """

    name: str
    grid: Grid
    extent: Grid
    pre: Source
    post: tuple[Source, ...]
    spare: tuple[Source, ...]
    rivals: frozenset[str] = frozenset()

    @property
    def encoding(self) -> tuple[object, ...]:
        return _encoding(self.pre), _encoding(self.post[0])


def _encoding(source: Source) -> tuple[object, ...]:
    """A product's bands must mean the same, too."""
    image = source.header
    meanings = image.meanings if isinstance(image, Image) and image.is_product else ()
    return (
        source.dtype,
        len(source.bands),
        *(meanings[band - 1] for band in source.bands if meanings),
    )


def make_sheets(survey: Survey, request: Request) -> list[Sheet]:
    """Sheets that do not suit the method go to `survey.failed`; those outside the area are left."""
    method, settings, aoi = request.method, request.settings, request.aoi
    sources: dict[tuple[object, ...], Source] = {}

    def source(image: Image, other: Image, date: int) -> Source:
        if (key := (image.path, other.meanings, date)) not in sources:
            sources[key] = request.source(image, other, date)
        return sources[key]

    has_crs = any(pairing.grid.crs for pairing in survey.pairings)
    sheets = []
    for pairing in survey.pairings:
        try:
            pre = source(pairing.pre, pairing.post[0], 0)
            post, spare = (
                tuple(source(image, pairing.pre, 1) for image in images)
                for images in (pairing.post, pairing.spare)
            )
            _check_fits(pairing, post + spare, method, settings, has_crs)
        except InputError as error:
            survey.failed[pairing.name] = str(error)
            continue
        box = aoi.on(pairing.grid).box if aoi else pairing.grid.box
        if box.area:
            sheets.append(
                Sheet(pairing.name, pairing.grid.cut(box), pairing.grid, pre, post, spare)
            )
    return sheets


def _check_fits(
    pairing: Pairing, post: tuple[Source, ...], method: Method, settings: Settings, has_crs: bool
) -> None:
    path = pairing.pre.path
    if has_crs and pairing.grid.crs is None:
        raise InputError(f"{path}: has no CRS, unlike other sheets. Give --crs, or run it apart.")
    if len(set(map(_encoding, post))) > 1:
        raise InputError(
            f"{path}: its POST files differ in data type or bands. Convert them to one kind."
        )
    name, reason = automatic_choice(pairing.pre, pairing.post[0], settings)
    if settings.model == "auto" and name != method.card.name:
        raise InputError(
            f"{path}: does not suit {method.card.name}, which the other sheets use: {reason}. "
            "Run it apart, or set --model."
        )


class SheetScene:
    """Sheets that touch, directly or through others, and have their values encoded alike."""

    def __init__(
        self, sheets: list[Sheet], method: Method, settings: Settings, notes: Notes
    ) -> None:
        self.sheets = sheets
        self._method, self._settings, self._notes = method, settings, notes
        self._grids: list[tuple[Grid, Grid]] = []
        self._index = SheetIndex([sheet.extent for sheet in sheets]) if len(sheets) > 1 else None

    def whole(self) -> Scene:
        """For calibration, to which no single file is essential."""
        return Scene(self.model_grid(self.sheets[0]), *self._dates(None, self.sheets))

    def around(self, sheet: Sheet, calibration: Calibration) -> Scene:
        """The sheet with the neighbours that its windows reach."""
        grid, method = self.model_grid(sheet), self._method
        if self._index is None:
            return Scene(grid, *self._dates(sheet, [sheet]))
        lattice = Lattice.of(grid.box.shape, method.window, method.stride, method.blend)
        reach = lattice.reach(rescaler_between(sheet.grid, grid).needed(sheet.grid.box))
        moved = _ALIGN_REACH if self._settings.align or any(calibration.shift) else 0
        near = self.near(
            grid.cut(reach), calibration.field.reach(grid) if calibration.field else moved
        )
        return Scene(grid, *self._dates(sheet, near))

    def near(self, grid: Grid, margin: int = 0) -> list[Sheet]:
        return (
            [self.sheets[n] for n in self._index.near(grid, margin)] if self._index else self.sheets
        )

    def model_grid(self, sheet: Sheet) -> Grid:
        """The sheet's grid, extended over the scene. Sheets on one pixel grid share the result."""
        for extended, grid in self._grids:
            if sheet.extent.alignment(extended) is not None:
                return grid
        if self._index is None:
            extended = sheet.extent
        else:
            extended = sheet.extent.cut(union_box(sheet.extent, (s.extent for s in self._rim())))
        self._grids.insert(
            0, (extended, model_grid(extended, self._method, self._settings.gsd, self._notes))
        )
        del self._grids[16:]
        return self._grids[0][1]

    def _rim(self) -> list[Sheet]:
        assert self._index is not None
        return [self.sheets[index] for index in self._index.outermost]

    @staticmethod
    def _dates(own: Sheet | None, near: Sequence[Sheet]) -> tuple[Date, Date]:
        def date(essential: tuple[Source, ...], others: Iterable[Source]) -> Date:
            context = {source.header.path: source for source in others}
            for source in essential:
                context.pop(source.header.path, None)
            return Date(essential, tuple(context.values()))

        return (
            date((own.pre,) if own else (), (sheet.pre for sheet in near)),
            date(
                own.post if own else (),
                (source for sheet in near for source in sheet.post + sheet.spare),
            ),
        )


def union_box(grid: Grid, others: Iterable[Grid]) -> Box:
    """The box, in the pixels of `grid`, around it and the others."""
    box = grid.box
    for other in others:
        if (more := centres_within(other.project(outline(other.box), grid))).area:
            box |= more
    return box


def touching_groups(sheets: list[Sheet], by_encoding: bool) -> list[list[Sheet]]:
    """Sheets without georeferencing touch nothing, and nor do those that have rivals."""
    located = [sheet for sheet in sheets if sheet.extent.is_located and not sheet.rivals]
    index = SheetIndex([sheet.extent for sheet in located])
    groups = [[sheet] for sheet in sheets if not sheet.extent.is_located or sheet.rivals]
    seen: set[int] = set()
    for start in range(len(located)):
        if start in seen:
            continue
        members = [start]
        seen.add(start)
        for member in members:  # grows while it is walked
            for other in index.near(located[member].extent, _TOUCHING):
                alike = not by_encoding or located[other].encoding == located[start].encoding
                if other not in seen and alike:
                    seen.add(other)
                    members.append(other)
        groups.append([located[member] for member in sorted(members)])
    return groups
