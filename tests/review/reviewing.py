"""A small scene with known changes, and a reviewer's steps without a browser."""

import io
import json
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import geopandas
import numpy as np
from PIL import Image

import geochange
from geochange._review.book import Key
from geochange._review.catalogue import Choice
from geochange._review.session import Desk
from geochange._review.tiles import draw_tile
from tests.scenes import write

PRE = np.full((3, 200, 300), 20, "uint8")
POST = PRE.copy()
# With the toy model, these have the confidences 0.9, 0.78, 0.67 and 0.57.
POST[:, 20:60, 130:170], POST[:, 100:120, 200:230] = 250, 220
POST[:, 100:130, 85:115], POST[:, 150:160, 30:50] = 190, 165
MISSED = [(240, 20), (270, 20), (270, 40), (240, 40)]  # 150 m2


def run(model, **options):
    if not Path("pre.tif").exists():
        write("pre.tif", PRE), write("post.tif", POST)
    return geochange.detect("pre.tif", "post.tif", model=model, **options)


def opened(folder="changes", pre=None, post=None):
    return Desk(Path(folder), (pre, post)).session


def queue(session, layer="changes", **choice):
    choice = {"sort": "confidence", "descending": True} | choice
    return session.catalogue(layer).queue(Choice(**choice))[0].tolist()


def judge(session, *verdicts, layer="changes"):
    """From the most confident on."""
    for fid, verdict in zip(queue(session, layer), verdicts, strict=False):
        session.judge("tab", Key(layer, fid), {"verdict": verdict})


def table(path="changes/changes.gpkg", layer="changes"):
    return geopandas.read_file(path, layer=layer).sort_values("confidence", ascending=False)


def column(name="review", *where):
    return [value if isinstance(value, str) else None for value in table(*where)[name]]


def tile(session, kind, level=0, col=0, row=0, map_=0):
    (wanted := threading.Event()).set()
    content = draw_tile(session.imagery, session.maps[map_], kind, level, col, row, wanted)
    return content and np.asarray(Image.open(io.BytesIO(content))).transpose(2, 0, 1)


class Server:
    def __init__(self, process):
        self.process, self.address = process, process.stdout.readline().strip()
        self.parts = urlsplit(self.address)

    def get(self, path, body=None, **headers):
        """`path` is sent as it is; a relative one follows the token."""
        connection = HTTPConnection(self.parts.netloc, timeout=30)
        path = path if path.startswith("/") else self.parts.path + path
        connection.request("GET" if body is None else "POST", path, body, headers)
        with connection.getresponse() as response:
            content = response.read()
        connection.close()
        return response.status, content

    def ask(self, name, **body):
        status, content = self.get(f"api/{name}", json.dumps(body))
        return status, json.loads(content)


@contextmanager
def serving(folder="changes", *options):
    command = [sys.executable, "-m", "geochange", "review", folder, "--no-browser", *options]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield Server(process)
        finally:
            process.kill()
