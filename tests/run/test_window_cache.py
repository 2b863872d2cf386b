import numpy as np
import pytest

from geochange._run.window_cache import WindowCache

WINDOWS = np.random.default_rng(0).random((40, 2, 8, 8), np.float32)


@pytest.mark.parametrize("first", [(5, 0), (0, 3), (6, 7)])
def test_what_later_blocks_need_comes_back_exactly(first):
    cache = WindowCache(None)
    cache.put("a", WINDOWS[0], (5, 3)), cache.put("b", WINDOWS[1], (0, 0))
    needed = np.s_[:, first[0] :, first[1] :]
    np.testing.assert_array_equal(cache.get("a", first)[needed], WINDOWS[0][needed])
    np.testing.assert_array_equal(cache.get("b", (0, 0)), WINDOWS[1])


def test_a_part_that_was_dropped_is_never_served():
    cache = WindowCache(None)
    cache.put("a", WINDOWS[0], (5, 3))
    assert not cache.has("a", (4, 2)) and cache.get("a", (4, 2)) is None
    assert cache.get("unknown", (7, 7)) is None


def test_the_ring_forgets_the_oldest_and_never_serves_another_window(monkeypatch):
    monkeypatch.setattr("geochange._run.window_cache._CAPACITY", 10 * WINDOWS[0].nbytes + 100)
    cache = WindowCache(None)
    for number, window in enumerate(WINDOWS):
        cache.put(number, window, (0, 0))
        kept = [n for n in range(number + 1) if cache.has(n, (0, 0))]
        assert kept == list(range(max(number - 9, 0), number + 1))
        for n in kept:
            np.testing.assert_array_equal(cache.get(n, (0, 0)), WINDOWS[n])


def test_a_full_disk_or_a_short_file_only_loses_windows(monkeypatch):
    cache = WindowCache(None)
    cache.put("a", WINDOWS[0], (0, 0))
    cache._file.truncate(100)
    assert cache.get("a", (0, 0)) is None
    monkeypatch.setattr(cache._file, "write", lambda content: len(content) // 2)
    cache.put("b", WINDOWS[1], (0, 0))
    assert not cache.has("b", (0, 0))
