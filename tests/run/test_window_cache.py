import numpy as np
import pytest

from geochange._box import Box
from geochange._run.window_cache import WindowCache

WINDOWS = np.random.default_rng(0).random((40, 2, 8, 8), np.float32)
WHOLE, NOTHING = Box(0, 0, 8, 8), Box(0, 0, 0, 0)


@pytest.mark.parametrize("part", [Box(5, 0, 8, 8), Box(0, 3, 8, 8), Box(0, 0, 1, 8)])
def test_what_later_blocks_need_comes_back_exactly(part):
    cache = WindowCache(None)
    cache.put("a", WINDOWS[0], WHOLE, Box(1, 0, 5, 3)), cache.put("b", WINDOWS[1], WHOLE, NOTHING)
    needed = np.s_[:, *part.within(WHOLE)]
    np.testing.assert_array_equal(cache.get("a", part)[needed], WINDOWS[0][needed])
    np.testing.assert_array_equal(cache.get("b", WHOLE), WINDOWS[1])


def test_a_part_that_was_dropped_is_never_served():
    cache = WindowCache(None)
    cache.put("a", WINDOWS[0], WHOLE, Box(1, 0, 5, 3))
    assert not cache.has("a", Box(4, 2, 8, 8)) and cache.get("a", Box(4, 2, 8, 8)) is None
    assert cache.get("unknown", WHOLE) is None


def test_the_ring_forgets_the_oldest_and_never_serves_another_window(monkeypatch):
    monkeypatch.setattr("geochange._run.window_cache._CAPACITY", 10 * WINDOWS[0].nbytes + 100)
    cache = WindowCache(None)
    for number, window in enumerate(WINDOWS):
        cache.put(number, window, WHOLE, NOTHING)
        kept = [n for n in range(number + 1) if cache.has(n, WHOLE)]
        assert kept == list(range(max(number - 9, 0), number + 1))
        for n in kept:
            np.testing.assert_array_equal(cache.get(n, WHOLE), WINDOWS[n])


def test_a_full_disk_or_a_short_file_only_loses_windows(monkeypatch):
    cache = WindowCache(None)
    cache.put("a", WINDOWS[0], WHOLE, NOTHING)
    cache._file.truncate(100)
    assert cache.get("a", WHOLE) is None
    monkeypatch.setattr(cache._file, "write", lambda content: len(content) // 2)
    cache.put("b", WINDOWS[1], WHOLE, NOTHING)
    assert not cache.has("b", WHOLE)
