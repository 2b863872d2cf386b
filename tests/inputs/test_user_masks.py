from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely

import geochange
from geochange import InputError
from tests.scenes import CRS, cut_into_sheets, north_up, pair, read, write, write_pair, zipped

PRE, POST, TRUTH = pair()
HIDDEN = np.zeros(TRUTH.shape, bool)
HIDDEN[20:60, 40:100] = True
AREA = geopandas.GeoSeries([shapely.box(500_020, 4_999_970, 500_050, 4_999_990)], crs=CRS)
MASKS = {
    "raster": lambda: write("m.tif", HIDDEN * np.uint8(3)),
    "coarser": lambda: write("m.tif", HIDDEN[::4, ::4].astype("float32"), north_up(2)),
    "picture": lambda: write("m.png", HIDDEN * np.uint8(255), None, None, "PNG"),
    "polygons": lambda: AREA.to_crs(4326).to_file("m.geojson") or "m.geojson",
}


@pytest.mark.parametrize(
    ("option", "kind"),
    [*(("mask", kind) for kind in MASKS), ("pre_mask", "raster"), ("post_mask", "polygons")],
)
def test_masked_ground_is_nodata(toy, option, kind):
    write_pair()
    result = geochange.detect("pre.tif", "post.tif", model=toy, **{option: MASKS[kind]()})
    np.testing.assert_array_equal(read(result.change), np.where(HIDDEN, 255, TRUTH))
    assert result.summary["unseen_pixels"] == {"mask": HIDDEN.sum()}


def test_a_survey_takes_one_mask_and_notices_another(toy):
    cut_into_sheets("a", PRE, 50, 2019), cut_into_sheets("b", POST, 50, 2023)
    geochange.batch("a", "b", model=toy, mask=MASKS["raster"]())
    np.testing.assert_array_equal(read("changes/change.vrt"), np.where(HIDDEN, 255, TRUTH))
    with pytest.raises(InputError, match="settings differ"):
        geochange.batch("a", "b", model=toy, mask=MASKS["coarser"]())
    with pytest.raises(InputError, match="need georeferencing"):
        geochange.batch("a", "b", model=toy, mask=MASKS["picture"]())


def test_a_mask_that_hides_nothing_gets_a_warning_and_a_mask_is_an_input(toy):
    write_pair()
    far = write("m.tif", HIDDEN.astype("uint8"), north_up(x=6e5))
    assert (
        "hides nothing" in geochange.detect("pre.tif", "post.tif", model=toy, mask=far).warnings[0]
    )
    with pytest.raises(InputError, match="would replace this input"):
        geochange.detect(
            "pre.tif", "post.tif", model=toy, mask="changes/change.tif", overwrite=True
        )


def kml(*placemarks):
    folders = "".join(
        f"<Folder><name>{n}</name><Placemark>{x}</Placemark></Folder>"
        for n, x in enumerate(placemarks)
    )
    Path("doc.kml").write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'
    )
    return "doc.kml"


def halves():
    for left in (500_020, 500_035):
        half = AREA.clip_by_rect(left, 0, left + 15, 6e6).to_crs(4326)[0]
        ring = " ".join(f"{x},{y}" for x, y in half.exterior.coords)
        ring = f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>"
        yield f"<Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon>"


def zipped_folder():
    Path("deep/er").mkdir(parents=True), AREA.to_file("deep/er/area.shp")
    return zipped("area.zip", *Path("deep/er").iterdir())


@pytest.mark.parametrize(
    "make",
    [
        zipped_folder,
        lambda: kml(*halves(), "<Point><coordinates>15,45</coordinates></Point>"),
        lambda: zipped("area.kmz", kml(*halves())),
    ],
    ids=["zipped folder", "kml", "kmz"],
)
def test_an_area_of_interest_as_it_is_handed_over(toy, make):
    write_pair()
    result = geochange.detect("pre.tif", "post.tif", model=toy, aoi=make())
    np.testing.assert_array_equal(read(result.change), TRUTH[20:60, 40:100])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "a.geojson",
            AREA.to_crs(4326).transform(np.fliplr).to_json(),
            "latitude before longitude",
        ),
        (
            "a.geojson",
            '{"type": "Polygon", "coordinates": [[[0, 99], [1, 99], [1, 98]]]}',
            "outside",
        ),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "holds no polygons"),
        ("a.geojson", '{"type": "Polygon", "coordinates": [[[0, 9]]]}', "a.geojson: "),
        ("a.kml", "<kml><Document>", "a.kml: "),
        ("a.zip", "PK", "cannot be read"),
        ("a.shp", "", "cannot be read"),
    ],
)
def test_a_faulty_area_gets_its_cause(toy, name, content, message):
    write_pair(), Path(name).write_text(content)
    with pytest.raises(InputError, match=message):
        geochange.detect("pre.tif", "post.tif", model=toy, aoi=name)


def test_crs_is_given_only_to_files_that_have_none(toy, cli):
    write("pre.tif", PRE, crs=None), write("post.tif", POST)
    assert "--crs" in cli("detect", "pre.tif", "post.tif", "--model", toy)[2]
    result = geochange.detect("pre.tif", "post.tif", model=toy, crs=32633)
    assert result.summary["grid"]["crs"] == CRS
    assert result.changed_area_m2 == pytest.approx(TRUTH.sum() / 4, rel=0.01)
    assert (
        geochange.detect("post.tif", "post.tif", "own", model=toy, crs="EPSG:3857").summary["grid"][
            "crs"
        ]
        == CRS
    )
    for crs, message in (("EPSG:4326", "no place in WGS 84"), ("nonsense", "not a known CRS")):
        with pytest.raises(InputError, match=message):
            geochange.detect("pre.tif", "post.tif", "other", model=toy, crs=crs)
