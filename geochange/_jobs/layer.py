"""What the jobs share about their layer of polygons."""

from geochange._errors import InputError
from geochange._jobs.settings import Settings
from geochange._raster.grid import Grid
from geochange._vector.features import Shaping
from geochange._zoo.card import Card

GEOPACKAGE = "changes.gpkg"
POLYGON_LIBRARIES = ("scipy.sparse.csgraph", "pyogrio")  # loaded only once they are needed


def choose_shaping(settings: Settings, grid: Grid, card: Card | None = None) -> Shaping:
    """What the user asks for, else the model's defaults. The numbers need a size on the ground."""
    min_area, simplify, regularize = settings.min_area, settings.simplify, settings.regularize
    if grid.crs is None and settings.gsd is None:
        if min_area or simplify:
            raise InputError(
                "--min-area and --simplify are in metres, and the raster has no CRS. "
                "Give its pixel size with --gsd."
            )
        return Shaping(regularize=regularize)
    defaults = Shaping(card.min_area, card.simplify) if card else Shaping()
    return Shaping(
        defaults.min_area if min_area is None else min_area,
        defaults.simplify if simplify is None else simplify,
        regularize,
    )
