"""The results as other GIS software sees them: Debian's GDAL, and QGIS where it is installed."""

import json
import os
import shutil
import sqlite3
import subprocess
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import geochange
from tests.scenes import write
from tests.toys import difference_model

NAMES = ["bare 'ground'", "<roof>", "water"]
QGIS = """
import json
from qgis.core import QgsApplication, QgsRenderContext, QgsVectorLayer
application = QgsApplication([], False)
application.initQgis()
layer = QgsVectorLayer("changes/changes.gpkg|layername=changes", "changes", "ogr")
renderer, context = layer.renderer(), QgsRenderContext()
renderer.startRender(context, layer.fields())
for feature in layer.getFeatures():
    context.expressionContext().setFeature(feature)
    print(renderer.symbolForFeature(feature, context).color().name(), flush=True)
renderer.stopRender(context)
"""


def output(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    environment = {"PATH": os.defpath, "QT_QPA_PLATFORM": "offscreen", "HOME": os.getcwd()}
    command = (shutil.which(command[0]), *command[1:])
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if "ModuleNotFoundError" in done.stderr:
        pytest.skip(f"needs the system's Python bindings: {done.stderr.splitlines()[-1]}")
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stdout + done.stderr
    return done.stdout


def detect(classes):
    pre, post = np.zeros((2, 3, 40, 40), "uint8")
    pre[0] = post[0] = 255
    post[:, 5:15, 5:15] = np.array([0, 255, 0])[:, None, None]
    colours = {"colours": ["#111111", "#aa0000", "#0000aa"]} if classes else {}
    model = difference_model(Path("m.onnx"), classes=classes, **colours)
    return geochange.detect(write("pre.tif", pre), write("post.tif", post), model=model)


@pytest.mark.parametrize(
    ("classes", "values", "colour"),
    [
        (False, ["appeared", "removed", "changed"], "#ffdd00"),
        (NAMES, ["bare 'ground' → <roof>"], "#aa0000"),
    ],
)
class TestStyle:
    def test_the_geopackage_carries_it_as_the_default(self, classes, values, colour):
        with closing(sqlite3.connect(detect(classes).polygons)) as database:
            ((*keys, qml),) = database.execute(
                "SELECT f_table_schema, f_table_name, f_geometry_column, useAsDefault, styleQML "
                "FROM layer_styles"
            )
        assert keys == ["", "changes", "geom", 1]
        assert [c.get("value") for c in ElementTree.fromstring(qml).iter("category")] == values

    def test_qgis_draws_with_it(self, classes, values, colour):
        detect(classes)
        assert output("/usr/bin/python3", "-c", QGIS).split() == [colour]


@pytest.mark.parametrize("threshold", [0.5, 1])
def test_the_geopackage_is_valid_also_when_empty(threshold):
    path = geochange.vectorize(detect(NAMES).probability, "a.gpkg", threshold=threshold).polygons
    validator = "/usr/bin/python3 -m osgeo_utils.samples.validate_gpkg --extra --warning-as-error"
    for layer, count in ((path, int(threshold < 1)), ("changes/changes.gpkg", 1)):
        output(*validator.split(), layer)
        assert f"Feature Count: {count}" in output("ogrinfo", "-so", layer, "changes")


def test_rasters_carry_class_names_and_colours_with_unchanged_ground_see_through():
    detect(NAMES)
    for name, names in (("change", ["changed"]), ("to", NAMES)):
        (band,) = json.loads(output("gdalinfo", "-json", f"changes/{name}.tif"))["bands"]
        assert band["categories"] == ["unchanged", *names]
        assert [entry[3] for entry in band["colorTable"]["entries"]] == [0] + [255] * len(names)


def test_a_local_gml_file_does_not_fetch_the_schema_that_it_names():
    requests = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        query = "SERVICE=WFS&amp;VERSION=1.0.0&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a:lot"
        Path("truth.gml").write_text(f"""<wfs:FeatureCollection xmlns:a="urn:a"
            xmlns:wfs="http://www.opengis.net/wfs" xmlns:gml="http://www.opengis.net/gml"
            xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
            xsi:schemaLocation="urn:a http://127.0.0.1:{server.server_port}/?{query}">
            <gml:featureMember><a:lot><a:shape><gml:Polygon srsName="EPSG:32633">
            <gml:outerBoundaryIs><gml:LinearRing><gml:coordinates>
            500000,5000000 500002,5000000 500002,4999998 500000,4999998 500000,5000000
            </gml:coordinates></gml:LinearRing></gml:outerBoundaryIs></gml:Polygon></a:shape>
            </a:lot></gml:featureMember></wfs:FeatureCollection>""")
        scores = geochange.evaluate(write("found.tif", np.ones((8, 8), "uint8")), "truth.gml")
        server.shutdown()
    assert (scores.tp, requests) == (16, [])
