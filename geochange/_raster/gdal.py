"""GDAL's settings, and its failures as errors that a user can act on."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from geochange._errors import InputError, RunError
from geochange._secrets import hidden_in

_CACHE_BYTES = 48 * 2**20  # the source tiles of one block, and of the start of the next
_OF_A_TIFF = ".tif,.tiff,.aux.xml,.msk,.ovr,.tfw"  # GDAL would ask for dozens of other sidecars
_NETWORK = re.compile(r"(?i)(https?|ftp|s3|gs|az|oss)://|/vsi(curl|s3|gs|az|adls|oss|swift)")

# Geochange words its own warning. A filter is set once because `catch_warnings` is not thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio|geochange")


def capped_cache() -> Any:
    """A context in which GDAL's block cache cannot grow with the scene."""
    return rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES)


def is_remote(path: str) -> bool:
    return _NETWORK.search(path) is not None


def is_virtual(path: str) -> bool:
    """Whether only GDAL can resolve `path`: a URL, an archive member or a subdataset."""
    return path.startswith("/vsi") or re.match(r"[A-Za-z][\w+]+:", path) is not None


def _is_gdals(error: Exception) -> bool:
    """Some of rasterio's errors have no public base class."""
    return type(error).__module__.partition(".")[0] == "rasterio"


def root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


@contextmanager
def reading(path: str, has_sidecars: bool = True) -> Iterator[None]:
    """Report a failure inside as a fault of the input `path`."""
    # By default the missing part of a truncated JPEG or small PNG is filled in without an error.
    options: dict[str, object] = {
        "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
        "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,
        # A piece of a tile index that fails to load later reads as tiles that are not there.
        "GTIFF_USE_DEFER_STRILE_LOADING": False,
        "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,  # beside a .tar.gz
    }
    # Sidecars are still found; listing a folder of thousands for each file is slow.
    defaults: dict[str, object] = {"GDAL_DISABLE_READDIR_ON_OPEN": True}
    if is_remote(path):
        # Or GDAL would serve a later run in this process what the file held before.
        options["CPL_VSIL_CURL_NON_CACHED"] = "/vsi"
        defaults |= {"GDAL_HTTP_MAX_RETRY": 2, "GDAL_HTTP_RETRY_DELAY": 1, "GDAL_HTTP_TIMEOUT": 120}
        if not has_sidecars:
            defaults["GDAL_DISABLE_READDIR_ON_OPEN"] = "EMPTY_DIR"
        elif re.fullmatch(r"(?i)(?!.*\.(zip|tar|gz)\b)[^?]*\.tiff?(\?.*)?", path):
            defaults["CPL_VSIL_CURL_ALLOWED_EXTENSIONS"] = _OF_A_TIFF
    options |= {key: value for key, value in defaults.items() if key not in os.environ}
    try:
        with rasterio.Env(**options):
            yield
    except Exception as error:
        if not _is_gdals(error):
            raise
        remedy = (
            "Check the address and the connection."
            if is_remote(path)
            else "It may be truncated, damaged or not a raster: copy or export it again."
        )
        cause = root_cause(error)
        if not is_remote(path):
            raise InputError(f"{path}: cannot be read ({cause}). {remedy}") from error
        # A traceback would show GDAL's own words, and so the address's credentials.
        name = path.partition("?")[0]
        raise InputError(f"{name}: cannot be read ({hidden_in(cause, path)}). {remedy}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure inside as a failure to write `path`."""
    try:
        with rasterio.Env():
            yield
    except Exception as error:
        if not (_is_gdals(error) or isinstance(error, OSError)):
            raise
        raise RunError(
            f"{path}: cannot be written ({root_cause(error)}). "
            "Check free space and permissions, then run the same command again."
        ) from error


def open_raster(path: str, pixels_only: bool = False, has_sidecars: bool = True) -> Any:
    """Open a dataset for reading; the caller closes it. A TIFF's `pixels_only` opens quicker."""
    if re.search("[\ud800-\udfff]", path):
        raise InputError(f"{path!a}: its name is not valid Unicode. Rename the file.")
    if not is_virtual(path):
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file. Check the path.")
        if not os.access(path, os.R_OK):
            raise InputError(f"{path}: permission denied. Make the file readable.")
    with reading(path, has_sidecars):
        if os.path.isdir(path):
            try:
                return rasterio.open(path)  # a few formats are folders
            except RasterioError as error:
                raise InputError(
                    f"{path}: is a folder. Name a raster file, or use 'geochange batch'."
                ) from error
        skips_crs = pixels_only and path.lower().endswith((".tif", ".tiff"))
        return rasterio.open(path, **({"GEOREF_SOURCES": "PAM"} if skips_crs else {}))


def is_one_strip(src: Any) -> bool:
    """GDAL presents a TIFF in one huge strip as rows, of which only the first has an offset."""
    rows = src.driver == "GTiff" and src.block_shapes[0] == (1, src.width)
    return rows and _offset(src, 0, 0, 1) and not _offset(src, 1, 0, 1)


def has_written_blocks(src: Any, top: int, left: int, bottom: int, right: int) -> bool:
    """False where a sparse GeoTIFF stores nothing for these rows and columns."""
    if src.driver != "GTiff" or is_one_strip(src):
        return True
    height, width = src.block_shapes[0]
    separate = src.count > 1 and src.interleaving.name != "pixel"
    return any(
        _offset(src, row, col, band)
        for band in (src.indexes if separate else (1,))
        for row in range(top // height, (bottom - 1) // height + 1)
        for col in range(left // width, (right - 1) // width + 1)
    )


def _offset(src: Any, row: int, col: int, band: int) -> bool:
    return src.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", bidx=band) is not None
