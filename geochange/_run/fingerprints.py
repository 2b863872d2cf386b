"""What makes two runs the same, so that one may use the other's work."""

import hashlib
import json
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import shapely

from geochange._engines.base import Execution
from geochange._notes import Notes
from geochange._plan.method import Method
from geochange._plan.prepare import Request
from geochange._plan.settings import Settings
from geochange._raster import gdal
from geochange._raster.dependencies import local_file, local_version
from geochange._raster.header import Header
from geochange._raster.polygons import Polygons
from geochange._raster.reader import Source
from geochange._raster.remote import lasting_address, sampled_version, server_version

VERSION = 2  # 1 overlooked archives, nested VRTs, .aux.xml files and remote files

# Options that alter the rasters, beyond those that the method resolves.
_INPUT_OPTIONS = {
    *("bands", "pre_bands", "post_bands", "nodata", "gsd", "match_radiometry"),
    *("crs", "keep_clouds", "keep_collars"),
}
_REQUESTS = 8  # at once


def digest(content: Any) -> str:
    """A short fingerprint of JSON-like content."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def method_fingerprint(request: Request, execution: Execution, identities: "Identities") -> str:
    """Of all but the imagery. Defaults are left out, so that new options can be added."""
    method, settings = request.method, request.settings
    options = settings.model_dump(include=_INPUT_OPTIONS, exclude_defaults=True)
    if any(request.masks):
        options["masks"] = [
            [
                _shapes(m.content) if isinstance(m.content, Polygons) else identities.of(m.content)
                for m in masks
            ]
            for masks in request.masks
        ]
    if method.screen:
        options["screen"] = method.screen.weights_id
    content: dict[str, Any] = {
        "model": method.detector.weights_id,
        "method": method.describe(),
        "execution": [execution.engine, execution.precision],
        "options": options | ({"align": True} if settings.align else {}),
        "aoi": request.aoi and _shapes(request.aoi),
    }
    return digest(content)


def more_layers(method: Method) -> list[str]:
    """What blocks hold besides, without a change in the other layers."""
    return ["roofs"] * method.decoder.with_roofs


def _shapes(polygons: Polygons) -> list[object]:
    return [polygons.crs, shapely.to_wkb(polygons.geometries, hex=True).tolist()]


class Identities:
    """What differs if an image was replaced, but not if its folder was moved.

    `--no-align` counts here, since work with version 1 was begun without it, and did as it says.
    """

    def __init__(self, settings: Settings) -> None:
        self._reading = [VERSION, *(["unaligned"] if settings.align is False else [])]
        self._versions: dict[str, list[object]] = {}

    def of(self, source: Source, version: int = VERSION) -> list[object]:
        header = source.header
        name = os.path.basename(header.path)
        place = [*header.grid.box.shape, *header.grid.transform[:6]]
        if version == 1:
            return [name, header.stamp, place]
        return [
            *self._reading,
            "" if gdal.is_remote(header.path) or header.stack else name,
            self._files(header),
            [header.scales, header.offsets],  # a catalogue may give them
            place,
        ]

    def versions(self, sources: Iterable[Source], overwrite: bool) -> tuple[int, ...]:
        """Those whose work may be used. A user who starts again is given nothing on trust."""
        is_doubtful = overwrite and not all(map(self._was_fully_known, sources))
        return (VERSION,) if is_doubtful else (VERSION, 1)

    def _was_fully_known(self, source: Source) -> bool:
        """Whether version 1 saw all that the image depends on."""
        return not source.veils and len(self._files(source.header)) <= len(source.header.stamp)

    def vouch(self, sources: Iterable[Source], notes: Notes) -> None:
        """Say so if work that version 1 knows is used on trust."""
        for source in sources:
            if not self._was_fully_known(source):
                notes.warn(
                    "an earlier release began this work, and did not record all that this image "
                    "is read from. If any of that has changed since, add --overwrite.",
                    source.header.path,
                )

    def _files(self, header: Header) -> list[object]:
        if header.path not in self._versions:
            remote = [name for name in header.files if gdal.is_remote(name)]
            local = {name: local_file(name) for name in header.files if name not in remote}
            found: list[object] = [
                # What an archive's member is called counts, but not where the archive lies.
                [version, name.rpartition(os.path.basename(file))[2]]
                for name, file in local.items()
                if file and (version := local_version(file))
            ]
            untold = [] if found or remote else list(header.files)
            if remote:
                with ThreadPoolExecutor(_REQUESTS) as pool:
                    told = list(pool.map(server_version, remote))
                found += zip(map(lasting_address, remote), told, strict=True)
                untold = [name for name, version in zip(remote, told, strict=True) if not version]
            if untold:
                found += map(
                    sampled_version,
                    [n for n in untold if not n.endswith(".xml")]
                    if header.stack
                    else [header.path],
                )
            self._versions[header.path] = found
        return self._versions[header.path]
