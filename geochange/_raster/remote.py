"""What tells one version of a remote file from another."""

import hashlib
import http.client
import re
import urllib.request
from itertools import islice

from geochange._box import Box
from geochange._raster import gdal
from geochange._raster.sampling import spread_cells
from geochange._secrets import without_secrets

# Parts of a query that grant access, and are renewed. Others may choose the file.
_CREDENTIAL = re.compile(
    r"(?i)sig|token|key|auth|cred|expire|policy|secret|passw|^x-(amz|goog)-"
    r"|^s(t|e|p|v|r|s|i|rt|pr|ip|k\w+)$"
)
_SECONDS = 20
_CELL, _CELLS = 128, 8


def lasting_address(name: str) -> list[str]:
    """The same when a signed address is signed anew."""
    query = name.partition("?")[2].split("&")
    kept = (part for part in query if not _CREDENTIAL.search(part.partition("=")[0]))
    return [without_secrets(name).removeprefix("/vsicurl/"), *sorted(kept)]


def server_version(name: str) -> list[str] | None:
    """What a web server says of the file, or of the archive around it; None if it does not tell."""
    if not (address := re.search(r"https?://(.*?\.(zip|tar)(?=[/!}])|[^}]*)", name)):
        return None
    # A signed address is good for GET alone.
    request = urllib.request.Request(address[0], headers={"Range": "bytes=0-0"})
    try:
        with urllib.request.urlopen(request, timeout=_SECONDS) as reply:
            headers = reply.headers
    except (OSError, ValueError, http.client.HTTPException):
        return None
    version = headers["ETag"] or headers["Last-Modified"]
    return version and [version, headers["Content-Range"] or headers["Content-Length"]]


def sampled_version(name: str) -> str:
    """A digest of some pixels, for a file whose version nobody tells."""
    digest = hashlib.sha256()
    with gdal.open_raster(name) as src, gdal.reading(name):
        for box in islice(spread_cells(Box(0, 0, *src.shape), _CELL), _CELLS):
            digest.update(src.read(1, window=((box.top, box.bottom), (box.left, box.right))).data)
    return digest.hexdigest()
