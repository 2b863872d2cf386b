"""Verdicts are kept, reach changes.gpkg, and outlive the run that they were given on."""

import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import geopandas
import pytest

import geochange
from geochange import InputError
from geochange._review.book import Key
from geochange._review.export import AlreadyThere, export_accepted
from geochange._review.pages import describe_progress
from geochange._review.stamping import add_index_functions
from tests.review.reviewing import MISSED, POST, PRE, column, judge, opened, queue, run, table
from tests.scenes import contents, cut_into_sheets, manifest, north_up, warped, write
from tests.toys import difference_model

STORED = Path(__file__).parents[1] / "stored" / "review-1"


def sql(path, query):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(query).fetchall()


def test_looking_writes_nothing(toy):
    run(toy)
    before = contents()
    assert len(queue(opened())) == 4 and contents() == before


def test_verdicts_corrections_and_drawings_reach_the_layer_with_a_style(toy):
    run(toy)
    judge(session := opened(), "accepted", "rejected", "unsure")
    session.judge("tab", Key("changes", queue(session)[0]), {"type": "removed", "note": "'; --é"})
    session.draw("tab", "changes", session.maps[0], MISSED)
    assert column() == ["accepted", "rejected", "unsure", None, "drawn"]
    assert column("review_type")[0] == "removed" and column("change_type")[0] == "changed"
    assert column("review_note")[0] == "'; --é"
    path, place = "changes/changes.gpkg", (500_125, 4_999_985, 500_126, 4_999_986)
    (drawn,) = geopandas.read_file(path, layer="changes", bbox=place).itertuples()  # by the index
    assert drawn.geometry.bounds == (500_120, 4_999_980, 500_135, 4_999_990)
    assert drawn.area_m2 == pytest.approx(150, 0.01) and drawn.change_type == "appeared"
    (old, _), (new, style) = sql(path, "SELECT useAsDefault, styleQML FROM layer_styles")
    assert (old, new) == (0, 1) and 'attr="review"' in style and 'value="rejected"' in style
    if shutil.which("ogrinfo"):
        told = subprocess.run(["ogrinfo", "-so", path, "changes"], capture_output=True, text=True)
        assert "Feature Count: 5" in told.stdout and not told.stderr


def test_the_queue_sorts_and_filters(toy):
    run(toy)
    judge(session := opened(), "accepted", "rejected")
    a, b, c, d = queue(session)
    session.judge("tab", Key("changes", c), {"type": "appeared"})
    assert queue(session, descending=False) == [d, c, b, a]
    assert queue(session, sort="area") == [a, c, b, d]
    assert queue(session, sort="type", descending=False)[0] == c
    assert queue(session, sort="verdict")[:2] == [b, a]
    assert queue(session, verdict="none") == [c, d] and queue(session, verdict="rejected") == [b]
    assert queue(session, type="appeared") == [c] and queue(session, type="removed") == []
    assert queue(session, min_confidence=0.67, max_confidence=0.8) == [b, c]
    assert queue(session, min_area=100, max_area=300) == [b, c]
    assert sorted(queue(session, sort="random")) == queue(session, sort="place", descending=False)


def test_two_servers_merge_their_fields_and_each_tab_undoes_its_own(toy):
    run(toy)
    first, second = opened(), opened()
    key, other = (Key("changes", fid) for fid in queue(first)[:2])
    first.judge("one", key, {"verdict": "accepted"})
    second.judge("two", key, {"note": "a shed"})
    drawn = second.draw("two", "changes", second.maps[0], MISSED)
    first.judge("one", other, {"verdict": "unsure"})
    assert column() == ["accepted", "unsure", None, None, "drawn"]
    assert second.undo("two", "changes", 0) == drawn
    assert [first.undo("one", "changes", 0) for _ in range(3)] == [other, key, None]
    assert column() == [None] * 4 and column("review_note")[0] == "a shed"
    assert opened().undo("next day", "changes", first.book.revision) == key
    assert column("review_note")[0] is None


@pytest.mark.parametrize("lock", ["IMMEDIATE", "EXCLUSIVE"])
def test_a_gis_that_holds_the_file_delays_only_the_copy(toy, lock):
    run(toy)
    with closing(sqlite3.connect("changes/changes.gpkg", isolation_level=None)) as gis:
        gis.execute(f"BEGIN {lock}")
        judge(session := opened(), "accepted")
        assert "safe in verdicts.sqlite" in describe_progress(session, 0)["behind"]
    assert "review" not in table()
    opened()
    assert column()[0] == "accepted"


def test_a_gis_that_reads_the_file_sees_the_verdicts(toy):
    run(toy)
    with closing(sqlite3.connect("changes/changes.gpkg", isolation_level=None)) as gis:
        gis.execute("PRAGMA journal_mode = WAL")
        gis.execute("UPDATE layer_styles SET styleName = 'mine'")
        judge(opened(), "rejected")
        assert gis.execute("SELECT max(review) FROM changes").fetchall() == [("rejected",)]
        assert gis.execute("SELECT useAsDefault FROM layer_styles").fetchall() == [(1,), (0,)]


def test_verdicts_that_only_the_layer_has_are_taken_over(toy):
    run(toy)
    judge(session := opened(), "accepted")
    session.draw("tab", "changes", session.maps[0], MISSED)
    with closing(sqlite3.connect("changes/changes.gpkg")) as gis, gis:
        add_index_functions(gis)
        gis.execute("UPDATE changes SET review = 'rejected' WHERE confidence > 0.7")
    opened()
    expected = ["accepted", "rejected", None, None, "drawn"]
    assert column() == expected
    Path("changes/verdicts.sqlite").unlink()
    assert len(queue(opened())) == 5 and column() == expected
    run(toy, overwrite=True)
    assert column() == expected


def test_overwrite_carries_what_matches_and_keeps_the_rest(toy):
    run(toy)
    judge(session := opened(), "accepted", "rejected", "unsure", "rejected")
    session.draw("tab", "changes", session.maps[0], MISSED)
    result = run(toy, overwrite=True, threshold=0.7)
    assert column() == ["accepted", "rejected", "drawn"]
    assert (
        result.summary["review"] == {"carried": 3, "unmatched": 2}
        and len(opened().book.unmatched) == 2
    )
    assert "match no new polygon: 2" in result.warnings[-1]

    later = POST.copy()  # in another CRS, and the missed building is found now
    later[:, 20:40, 240:270] = 240
    warped(write("a.tif", PRE), "pre.tif", "EPSG:3857"), write("post.tif", later)
    assert run(toy, overwrite=True).summary["review"] == {"carried": 5, "unmatched": 0}
    assert column() == ["accepted", "accepted", "rejected", "unsure", "rejected"]
    judge(opened(), "unsure")  # the later verdict counts, also for the earlier outline
    write("pre.tif", PRE), run(toy, overwrite=True)
    assert column()[0] == "unsure"


def test_a_better_outline_stays_beside_the_one_that_it_replaces(toy):
    run(toy)
    judge(session := opened(), "rejected")
    session.draw("tab", "changes", session.maps[0], [(130, 20), (165, 20), (165, 60), (130, 60)])
    run(toy, overwrite=True)
    assert column() == ["rejected", None, None, None, "drawn"]


def test_a_survey_keeps_its_verdicts_as_it_grows_and_is_cut_anew(toy):
    cut_into_sheets("pre", PRE[:, :, :200], 100, 1), cut_into_sheets("post", POST, 100, 2)
    geochange.batch("pre", "post", model=toy)
    judge(opened(), "accepted", "rejected")
    cut_into_sheets("more", PRE, 100, 1)
    for path in Path("more").glob("dop_?_2_*"):
        path.rename(Path("pre", path.name))
    geochange.batch("pre", "post", model=toy)
    assert column() == ["accepted", None, "rejected", None]
    assert len(queue(opened(), sheet="dop_1_2_1")) == 1
    write("whole/all.tif", PRE)
    geochange.batch("whole", "post", model=toy, overwrite=True)
    assert column() == ["accepted", None, "rejected", None]


@pytest.mark.parametrize("place", [(north_up(), "EPSG:32633"), (None, None)])
def test_a_verdict_stays_off_another_sheet_with_the_same_coordinates(toy, place):
    for name, values in (("a", PRE), ("b", POST), ("c", POST)):
        write(f"{name}.tif", values, *place)
    rows = manifest(("a.tif", "b.tif", "first"), ("a.tif", "c.tif", "second"))
    geochange.batch(manifest=rows, model=toy)
    session = opened()
    session.judge("tab", Key("changes", queue(session, sheet="first")[0]), {"verdict": "accepted"})
    session.draw("tab", "changes", session.maps[1], MISSED)
    assert table().dropna(subset="review").sheet.tolist() == ["first", "second"]
    write("b.tif", PRE, *place)
    result = geochange.batch(manifest=rows, model=toy, overwrite=True)
    assert result.summary["review"] == {"carried": 1, "unmatched": 1}


def test_a_ledger_that_cannot_be_read_is_left_alone(toy):
    run(toy)
    judge(opened(), "accepted")
    sql(ledger := Path("changes/verdicts.sqlite"), "PRAGMA user_version = 2")
    for fault, content in (("newer geochange", ledger.read_bytes()), ("damaged", b"notes" * 200)):
        ledger.write_bytes(content)
        with pytest.raises(InputError, match=fault):
            opened()
        assert fault in run(toy, overwrite=True).warnings[-1] and ledger.read_bytes() == content


def test_the_first_format_opens(toy):
    Path("changes").mkdir(), shutil.copy(STORED / "verdicts.sqlite", "changes")
    run(toy)
    assert column() == ["accepted", "rejected", None, None, "drawn"]
    assert column("review_type")[0] == "removed" and column("review_note")[1] == "a lorry"


@pytest.mark.parametrize("form", ["gpkg", "shp", "geojson"])
def test_the_export_has_the_accepted_and_drawn_with_their_corrections(toy, form):
    run(toy)
    with pytest.raises(InputError, match="Nothing"):
        export_accepted(session := opened(), "changes", form, False)
    judge(session, "accepted", "rejected", "unsure")
    session.judge("tab", Key("changes", queue(session)[0]), {"type": "removed"})
    session.draw("tab", "changes", session.maps[0], MISSED)
    path, count = export_accepted(session, "changes", form, False)
    found = geopandas.read_file(path, layer=0)
    assert count == 2 and found.review.tolist() == ["accepted", "drawn"]
    assert found.filter(like="change_typ").iloc[:, 0].tolist() == ["removed", "appeared"]
    with pytest.raises(AlreadyThere):
        export_accepted(session, "changes", form, False)
    judge(session, "accepted", "accepted")
    assert (
        len(geopandas.read_file(export_accepted(session, "changes", form, True)[0], layer=0)) == 3
    )


def test_an_export_never_replaces_an_input(toy):
    run(toy)
    judge(session := opened(), "accepted")
    path, _ = export_accepted(session, "changes", "geojson", False)
    run(toy, overwrite=True, aoi=path)
    with pytest.raises(InputError, match="would replace this input"):
        export_accepted(opened(), "changes", "geojson", True)


def test_a_semantic_run_is_corrected_by_its_transitions():
    pre, post = PRE.copy(), PRE.copy()
    pre[0] = post[0] = 255
    post[:, 20:60, 80:120] = [[[0]], [[255]], [[200]]]
    write("pre.tif", pre), write("post.tif", post)
    run(difference_model(Path("m.onnx"), classes=["field", "roof", "water"]))
    (fid,) = queue(session := opened(), type="field → roof")
    with pytest.raises(InputError, match="no type"):
        session.judge("tab", Key("changes", fid), {"type": "appeared"})
    session.judge("tab", Key("changes", fid), {"verdict": "accepted", "type": "field → water"})
    path, _ = export_accepted(session, "changes", "gpkg", False)
    assert (column("from_class", path), column("to_class", path)) == (["field"], ["water"])


@pytest.mark.parametrize(
    "ring",
    [[(0, 0), (9, 9), (9, 0), (0, 9)], [(0, 0), (5, 5), (9, 9)], [(-9, 0), (-1, 0), (-1, 9)]],
)
def test_an_impossible_outline_is_refused(toy, ring):
    run(toy)
    with pytest.raises(InputError, match="This outline"):
        (session := opened()).draw("tab", "changes", session.maps[0], ring)
    assert not Path("changes/verdicts.sqlite").exists()
