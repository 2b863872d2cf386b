"""Registers as they are delivered."""

import json
import sqlite3
from pathlib import Path

import geopandas
import pandas
import pytest
import shapely

import geochange
from tests.buildings.town import NEW, STATUSES, buildings, dates, mapped, register, statuses
from tests.scenes import CRS, contents, north_up, write, zipped

RIGHT = STATUSES, len(NEW)


def attributed():
    frame = register()
    frame["code"] = [f"{number:04d}" for number in range(len(frame))]
    frame["Straße"] = "Rue de l'Église"
    frame["floors"] = pandas.array([None, *range(1, len(frame))], "Int64")
    return frame


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("r.gpkg", CRS), ("r.shp", 3857), ("r.geojson", 4326), ("r.fgb", 3035), ("r.gdb", CRS),
        ("r.parquet", 4326), ("r.gml", 4258), ("r.zip", CRS),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_format_and_crs(check, name, crs):
    frame = attributed()
    if name.endswith("parquet"):
        frame.to_crs(crs).to_parquet(name, write_covering_bbox=True)
    elif name.endswith("zip"):
        frame.to_file("r.shp")
        zipped(name, *Path().glob("r.*"))
    else:
        gdb = {"driver": "OpenFileGDB", "promote_to_multi": True} if name.endswith("gdb") else {}
        frame.to_crs(crs).to_file(name, **gdb)
    found = buildings(check(name))
    assert statuses(found) == RIGHT
    own = found.set_index("name").loc[frame["name"]]
    for field in ("code", "Straße"):
        assert own[field].tolist() == frame[field].tolist()
    assert own.floors.isna().tolist() == frame.floors.isna().tolist()
    assert shapely.hausdorff_distance(own.geometry.values, frame.geometry.values).max() < 0.01
    assert found[found.status == "new"].code.isna().all()


@pytest.mark.parametrize("form", ["shp", "gdb", "geojson", "fgb", "parquet"])
def test_the_layer_is_copied_to_another_format(check, form):
    result = check(attributed().assign(changed_shape="x"), format=form)
    copy = Path(f"changes/changes-buildings.{form}")
    found = (geopandas.read_parquet if form == "parquet" else geopandas.read_file)(copy)
    assert statuses(found) == RIGHT
    assert set(found["Straße"].dropna()) == {"Rue de l'Église"}
    assert len(found.columns) == len(buildings(result).columns)
    check(register())
    assert not copy.exists()


def test_values_and_outlines_stay_as_they_are(check):
    bow_tie = mapped(shapely.Polygon([(26, 8), (40, 20), (40, 8), (26, 20)]))
    roof = shapely.force_3d(mapped(shapely.box(8, 8, 22, 20)), 31.5)
    flat = mapped(shapely.Polygon([(30, 50), (34, 50), (38, 50)]))
    frame = geopandas.GeoDataFrame(
        {
            "key": [2**40, 7, 9, 11],
            "big": pandas.array([2**60 + 1, None, 0, 1], "Int64"),
            "listed": pandas.array([True, None, False, True], "boolean"),
            "surveyed": pandas.to_datetime(["2020-01-02 03:04:05", None, None, None]),
            'say "a\\b"': ["=1+1", "<b>", "", None],
            "STATUS": ["in use"] * 4,
            "source_status": ["kept"] * 4,
            "confidence": ["high"] * 4,
            "fid": ["a", "a", "b", "b"],
            "geom": [1.5] * 4,
        },
        geometry=[bow_tie, roof, roof, flat],
        crs=CRS,
    )
    frame.to_file("r.gpkg", layer_options={"FID": "key", "GEOMETRY_NAME": "shape"})
    result = check("r.gpkg")
    database = sqlite3.connect(result.polygons)
    query = """SELECT key, big, listed, surveyed, "say ""a\\b\""", source_source_STATUS,
        source_status, source_confidence, source_fid, source_geom, status
        FROM buildings WHERE key ORDER BY key"""
    same = ("in use", "kept", "high")
    assert database.execute(query).fetchall() == [
        (7, None, None, None, "<b>", *same, "a", 1.5, "unchanged"),
        (9, 0, 0, None, "", *same, "b", 1.5, "unchanged"),
        (11, 1, 1, None, None, *same, "b", 1.5, "unchanged"),
        (2**40, 2**60 + 1, 1, "2020-01-02T03:04:05.000", "=1+1", *same, "a", 1.5, "removed"),
    ]
    found = buildings(result).dropna(subset="key").sort_values("key")
    assert found.geometry.to_wkb().tolist() == frame.sort_values("key").geometry.to_wkb().tolist()
    assert any("confidence as source_confidence" in text for text in result.summary["assumptions"])


def test_geojson_as_people_write_it(check):
    ring = shapely.get_coordinates(register().to_crs(4326).geometry[1])[:-1].tolist()
    properties = {"Name": "a", "name": "b", "at": "2020-01-02T03:04:05+02:00", "uses": ["x", "y"]}
    features = [
        {"type": "Feature", "properties": properties, "geometry": geometry}
        for geometry in ({"type": "Polygon", "coordinates": [ring]}, None)
    ]
    Path("r.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    query = "SELECT Name, source_name, at, uses, status FROM buildings WHERE status != 'new'"
    ((*names, at, uses, status),) = sqlite3.connect(check("r.geojson").polygons).execute(query)
    assert (names, json.loads(uses), status) == (["a", "b"], ["x", "y"], "removed")
    assert at == "2020-01-02T03:04:05.000+02:00"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_name_its_encoding(check, encoding):
    attributed().to_file("r.shp", encoding=encoding)
    Path("r.cpg").unlink()
    result = check("r.shp")
    assert buildings(result)["Straße"][0] == "Rue de l'Église"
    assert any("CP1252" in text for text in result.warnings) == (encoding == "cp1252")


def test_a_table_with_curves_and_no_crs(check):
    x, y = mapped(shapely.Point(33, 14)).coords[0]
    curve = f"CURVEPOLYGON(CIRCULARSTRING({x - 5} {y},{x + 5} {y},{x - 5} {y}))"
    Path("r.csv").write_text(f'name,geometry\n007,"{curve}"\n')
    result = check("r.csv")
    assert statuses(buildings(result))[0] == {"007": "removed"}
    assert any("has no CRS" in text for text in result.warnings)


def test_the_folders_of_a_kml_file_are_one_register(check):
    def folder(name, shape, data=""):
        ring = " ".join(f"{x},{y}" for x, y in shape.exterior.coords)
        return (
            f"<Folder><name>{name}s</name><Placemark><name>{name}</name>{data}<Polygon>"
            f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing>"
            "</outerBoundaryIs></Polygon></Placemark></Folder>"
        )

    shapes = register().to_crs(4326).geometry
    folders = folder("stays", shapes[0]) + folder("razed", shapes[1])
    Path("r.kml").write_text(f"<kml><Document>{folders}</Document></kml>")
    found = buildings(check("r.kml")).rename(columns={"Name": "name"})
    assert statuses(found)[0] == {"stays": "unchanged", "razed": "removed"}


def test_one_layer_of_many(check):
    register().to_file("r.gpkg", layer="houses")
    register().boundary.to_file("r.gpkg", layer="roads")
    assert statuses(buildings(check("r.gpkg"))) == RIGHT
    register().envelope.to_file("r.gpkg", layer="parcels")
    with pytest.raises(geochange.InputError, match=r"houses, parcels.*--footprints-layer"):
        check("r.gpkg")
    assert statuses(buildings(check("r.gpkg", footprints_layer="houses"))) == RIGHT


def test_across_the_dateline(roofs):
    for name, values in zip(("pre.tif", "post.tif"), dates(), strict=True):
        write(name, values, north_up(0.5, 819_727, 8_140_148), "EPSG:32760", nodata=0)
    frame = register()
    frame.geometry = frame.translate(819_727 - 500_000, 8_140_148 - 5_000_000)
    frame = frame.set_crs(32760, allow_override=True).to_crs(4326)
    assert frame.total_bounds[0] < -179 and frame.total_bounds[2] > 179
    frame.to_file("r.gpkg")
    result = geochange.detect("pre.tif", "post.tif", model=roofs, footprints="r.gpkg")
    assert statuses(buildings(result)) == RIGHT


def test_a_register_of_another_place_gets_a_warning(check):
    result = check(register((9000, 0)))
    assert set(buildings(result).status) == {"new"}
    assert any("none of its footprints" in text for text in result.warnings)


def test_a_layer_without_rows_keeps_its_fields(check):
    write("post.tif", dates()[0])
    found = buildings(check(register((9000, 0))))
    assert (len(found), found.crs) == (0, CRS)
    assert {"name", "status", "changed_share", "confidence"} <= set(found)


def mixed():
    frame = register()
    frame.loc[0, "geometry"] = frame.geometry[0].centroid
    return frame


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: register().centroid.to_file("r.gpkg"), "points or lines"),
        (lambda: register().boundary.to_file("r.gpkg"), "points or lines"),
        (lambda: mixed().to_file("r.gpkg"), "points or lines"),
        (lambda: Path("r.gpkg").write_text("no"), "cannot be read as a vector file"),
        (lambda: None, "no such file"),
    ],
)
def test_what_is_no_register_is_refused_and_the_old_results_stay(check, make, message):
    check(register())
    before = contents("changes")
    make()
    with pytest.raises(geochange.InputError, match=message):
        check("r.gpkg")
    assert contents("changes") == before


def test_the_register_is_never_replaced(check):
    check(register())
    with pytest.raises(geochange.InputError, match="would replace this input"):
        check("changes/changes.gpkg")
