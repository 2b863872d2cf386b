import os
import shutil
import traceback
from pathlib import Path

import numpy as np
import pytest

import geochange
from geochange import InputError
from geochange._secrets import without_secrets
from tests.scenes import contents, manifest, pair, write

PRE, POST, _ = pair()
QUERY = "?se=2027&sig=SEC.RET/SECRET%3D"


@pytest.mark.parametrize("verb", ["detect", "batch", "dry run"])
def test_no_credential_reaches_a_file_or_a_message(toy, web, cli, verb):
    for name, values in (("a.tif", PRE), ("b.tif", POST)):
        write(name, np.concatenate([values, values[:1]]).astype("uint16"))
    pre, post = f"{web}/a.tif{QUERY}", web.replace("//", "//me:SECRET@") + "/b.tif"
    rows = manifest((pre, post, ""), (f"{web}/none.tif{QUERY}", post, ""))
    words = ["detect", pre, post] if verb == "detect" else ["batch", "--manifest", rows]
    status, out, err = cli(
        *words, "--model", toy, *(["--dry-run"] if verb == "dry run" else ["--json"])
    )
    assert status == (verb != "detect") and f"{web}/a.tif: its bands are not labelled" in err
    files = contents("changes")
    assert "SEC" not in out + err + str(list(files))
    assert not [path for path, content in files.items() if b"SECRET" in content]


def test_a_failed_read_does_not_show_the_credential(toy, web):
    write("a.tif", PRE), os.truncate(write("b.tif", POST), 20_000)
    with pytest.raises(InputError, match=r"b\.tif: cannot be read") as caught:
        geochange.detect("a.tif", f"{web}/b.tif{QUERY}", model=toy)
    assert "SEC" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://u:p@h/a.tif?x=1&y=2: is wrong. Why?", "https://h/a.tif: is wrong. Why?"),
        (
            "'/vsicurl/http://h/a.tif?t=1' and (s3://b/k?v=2).",
            "'/vsicurl/http://h/a.tif' and (s3://b/k).",
        ),
        ("/vsicurl?url=http%3A%2F%2Fh%2Fa.tif%3Fsig%3D1", "/vsicurl"),
        ("PG:dbname=a password='b c' user=d", "PG:dbname=a  user=d"),
        (
            "/home/me@work/what?.tif vrt://a.tif?bands=1",
            "/home/me@work/what?.tif vrt://a.tif?bands=1",
        ),
    ],
)
def test_only_credentials_are_taken_out(text, shown):
    assert without_secrets(text) == shown


@pytest.mark.parametrize("start", [50_000, 100_000], ids=["sizes", "offsets"])
def test_a_tile_index_that_fails_in_part_is_never_no_change(toy, web, start):
    for name, grey in (("a.tif", 20), ("b.tif", 220)):
        tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
        write(name, np.full((2048, 2048), grey, "uint8"), creation=tiles)
        Path(f"{name}.refused").write_text(f"{start} {start + 100}")
    with pytest.raises(InputError, match="cannot be read"):
        geochange.detect(f"{web}/a.tif", f"{web}/b.tif", model=toy)


def test_few_sidecars_are_asked_for_but_one_that_is_there_counts(toy, web, monkeypatch):
    def absent():
        asked = Path("requests.log").read_text().split()
        Path("requests.log").unlink()
        return sum(not Path(name[1:]).exists() for name in asked)

    write("a.tif", PRE), write("b.tif", PRE * 0 + 7)
    bands = "".join(
        f'<PAMRasterBand band="{n}"><NoDataValue>7</NoDataValue></PAMRasterBand>' for n in "123"
    )
    geochange.detect("a.tif", f"{web}/b.tif", "plain", model=toy)
    assert absent() <= 8
    Path("b.tif.aux.xml").write_text(f"<PAMDataset>{bands}</PAMDataset>")
    shutil.copy("b.tif", "c.tif"), shutil.copy("b.tif.aux.xml", "c.tif.aux.xml")
    assert geochange.detect("a.tif", f"{web}/c.tif", model=toy).summary["valid_pixels"] == 0
    absent(), monkeypatch.setenv("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR")
    geochange.detect("a.tif", f"{web}/a.tif", "own", model=toy)
    assert absent() == 0
