"""What makes two runs the same, so that one may use the other's work."""

from typing import Any

import shapely

from geochange._engines.base import Execution
from geochange._jobs.method import Method
from geochange._jobs.plan import digest
from geochange._jobs.settings import Settings
from geochange._raster.polygons import Polygons

# Options that alter the rasters, beyond those that the method resolves.
_INPUT_OPTIONS = {"bands", "pre_bands", "post_bands", "nodata", "gsd", "align", "match_radiometry"}


def recipe_fingerprint(
    method: Method, settings: Settings, execution: Execution, aoi: Polygons | None
) -> str:
    """Of all but the imagery. Defaults are left out, so that new options can be added."""
    content: dict[str, Any] = {
        "model": method.model.sha256 if method.model else method.card.name,
        "method": method.describe(),
        "execution": [execution.engine, execution.precision],
        "options": settings.model_dump(include=_INPUT_OPTIONS, exclude_defaults=True),
        "aoi": aoi and [aoi.crs, shapely.to_wkb(aoi.geometries, hex=True).tolist()],
    }
    return digest(content)
