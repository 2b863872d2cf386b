"""What makes two runs the same, so that one may use the other's work."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import shapely

from geochange._engines.base import Execution
from geochange._jobs.method import Method
from geochange._jobs.plan import digest
from geochange._jobs.settings import Settings
from geochange._notes import Notes
from geochange._raster.polygons import Polygons
from geochange._zoo.lineage import predecessors, weights_id

# Options that alter the rasters, beyond those that the method resolves.
_INPUT_OPTIONS = {"bands", "pre_bands", "post_bands", "nodata", "gsd", "align", "match_radiometry"}


def recipe_fingerprint(
    method: Method, settings: Settings, execution: Execution, aoi: Polygons | None
) -> str:
    """Of all but the imagery. Defaults are left out, so that new options can be added."""
    content: dict[str, Any] = {
        "model": weights_id(method.model) if method.model else method.card.name,
        "method": method.describe(),
        "execution": [execution.engine, execution.precision],
        "options": settings.model_dump(include=_INPUT_OPTIONS, exclude_defaults=True),
        "aoi": aoi and [aoi.crs, shapely.to_wkb(aoi.geometries, hex=True).tolist()],
    }
    return digest(content)


def earlier_method(
    method: Method, has_work: Callable[[Method], bool], notes: Notes
) -> Method | None:
    """The method with the weights of an earlier release, if the folder holds work of theirs."""
    for model in predecessors(method.model) if method.model else ():
        if has_work(earlier := replace(method, model=model)):
            notes.warn(
                f"The work in this folder began with the earlier weights of {method.card.name}, "
                f"and goes on with them ({model.card.name}). --overwrite starts again with the "
                "new ones."
            )
            return earlier
    return None
