import shutil
from pathlib import Path

import numpy as np
import pytest

import geochange
from tests.scenes import north_up, pair, read, write

PRE, POST, TRUTH = pair(120, 120)


def deliver(name, **options):
    """Two sheets a date, under the name that `name` gives for their number."""
    return [
        write(
            f"{year}/{name.format(n)}.tif",
            values[..., 60 * n : 60 * n + 60],
            north_up(x=5e5 + 30 * n),
            **options,
        )
        for year, values in (("2019", PRE), ("2023", POST))
        for n in (0, 1)
    ]


def names(model, **options):
    result = geochange.batch("2019", "2023", model=model, overwrite=True, **options)
    np.testing.assert_array_equal(read(result.out / "change.vrt"), TRUTH)
    return [sheet["name"] for sheet in result.summary["sheets"]]


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("north/part {0}/s{0}", ["s0", "s1"]),
        ("k{}/ortho", ["k0_ortho", "k1_ortho"]),
        ("dop_B{}", ["dop_B0", "dop_B1"]),
    ],
    ids=["subfolders", "equal names", "named like bands"],
)
def test_sheets_are_found_and_named(toy, name, wanted):
    deliver(name)
    assert names(toy) == wanted


def test_sheets_in_zips_with_equal_names_and_one_that_is_unpacked_too(toy):
    for path in deliver("k{}/ortho"):
        shutil.make_archive(str(path.parent), "zip", path.parent), shutil.rmtree(path.parent)
    assert names(toy) == ["k0_ortho", "k1_ortho"]
    shutil.rmtree("2019")
    first, _, *_ = deliver("s{}")
    shutil.make_archive("2019/s0", "zip", "2019", first.name)
    assert names(toy) == ["s0", "s1"]


def test_recursive_looks_beside_other_sheets_but_not_into_results(toy):
    _, second, *_ = deliver("s{}")
    Path("2019/more").mkdir(), second.rename("2019/more/s1.tif")
    Path("2019/more/loop").symlink_to(Path("2019").absolute())
    assert "--recursive" in geochange.batch("2019", "2023", model=toy, dry_run=True).warnings[0]
    for _ in range(2):
        assert names(toy, recursive=True, out="2019/changes") == ["s0", "s1"]


def test_a_damaged_zip_fails_alone(toy):
    deliver("s{}"), Path("2019/s2.zip").write_bytes(b"PK\3\4")
    result = geochange.batch("2019", "2023", model=toy)
    assert list(result.failed) == ["s2"] and result.summary["computed_sheets"] == 2


def test_sheets_without_a_crs_take_the_one_given(toy):
    deliver("s{}", crs=None)
    assert (
        geochange.batch("2019", "2023", model=toy, crs="EPSG:32633").summary["crs"] == "EPSG:32633"
    )


def test_several_dates_in_one_folder_get_a_warning(toy):
    deliver("s{}"), shutil.copy("2019/s0.tif", "2023/t0.tif")
    assert "several POST images" in geochange.batch("2019", "2023", model=toy).warnings[0]
