from pathlib import Path

import pytest

import geochange
from geochange import InputError
from geochange._survey.manifest import Row, read_manifest

PLAIN = "pre,post,name\nold/é.tif,new/b.tif,007\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace(",", "\xa0,").encode(),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r").encode(),
        ("sep=;\r\n" + PLAIN.replace(",", ";")).encode(),
        PLAIN.replace(",", "\t").encode(),
        ("Survey of 2023,,\n\n" + PLAIN + ",,\n# the end\n").encode(),
        'Name , POST, Pre,note\n007, "new/b.tif" , old\\e\u0301.tif ,x'.encode(),
    ],
)
def test_a_manifest_is_read_however_it_was_saved(content):
    Path("old").mkdir()
    Path("old/é.tif").touch()
    Path("m.csv").write_bytes(content)
    assert read_manifest(Path("m.csv")) == [Row("./old/é.tif", "./new/b.tif", "007")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.encode("cp1252"), "line 2: is not UTF-8"),
        (b"before,after\na,b\n", "columns pre and post"),
        (b"pre,post\n", "lists no pairs"),
        (b"pre,post\na,\n", "line 2: has no post"),
        (b"pre,post\na,1.tif,b\n", "line 2: has more cells"),
        (b"pre,post,pre\na,b,c\n", "twice"),
        (b"pre,post,name\na,b,../up\n", "cannot name a folder"),
        *(
            (b"pre,post,name\na,b,%s\n" % name, "cannot name a folder")
            for name in (b"D:", b"NUL", b"a?b", b"com1.x", b"end.", b"a*")
        ),
        (b"pre,post,name\na,b,x\nc,d,X\n", "two sheets are named"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_a_faulty_manifest_gets_its_cause(content, message):
    Path("m.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        geochange.batch(manifest="m.csv")


@pytest.mark.parametrize(
    ("page", "name"), [("cp1252", "Höhe"), ("cp1251", "лист"), ("cp932", "地図")]
)
def test_a_code_page_is_known_by_the_files_that_it_names(page, name):
    Path(f"{name}.tif").touch()
    Path("m.csv").write_bytes(f"pre;post\r\n{name}.tif;b.tif\r\nmissing.tif;b.tif".encode(page))
    assert read_manifest(Path("m.csv"))[0].pre == f"./{name}.tif"


def test_a_code_page_is_not_guessed_where_several_fit():
    Path("é.tif").touch(), Path("й.tif").touch()
    Path("m.csv").write_bytes("pre,post\né.tif,b.tif".encode("cp1252"))
    with pytest.raises(InputError, match="several code pages"):
        read_manifest(Path("m.csv"))
