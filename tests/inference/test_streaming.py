from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter

import geochange
from geochange._box import Box
from geochange._inference.blend import blend
from geochange._inference.lattice import Lattice
from geochange._inference.predict import predict_windows
from tests.scenes import read, write


def plain_average(shape, window, stride, how, predict):
    """The whole scene in memory, in the most obvious way."""
    total, weight = np.zeros(shape), np.zeros(shape)
    sizes = [min(window, length) for length in shape]
    starts = [
        sorted({*range(0, n - size, stride), n - size})
        for n, size in zip(shape, sizes, strict=True)
    ]
    profiles = [
        np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 if how == "cosine" else np.ones(n)
        for n in sizes
    ]
    for top in starts[0]:
        for left in starts[1]:
            at = np.s_[top : top + sizes[0], left : left + sizes[1]]
            total[at] += np.outer(*profiles) * predict(
                Box(top, left, top + sizes[0], left + sizes[1])
            )
            weight[at] += np.outer(*profiles)
    return total / weight


@st.composite
def layouts(draw):
    window = draw(st.integers(1, 48))
    return (
        (draw(st.integers(1, 70)), draw(st.integers(1, 70))),
        window,
        draw(st.integers(max(window // 5, 1), window)),
        draw(st.sampled_from(["mean", "cosine"])),
        draw(st.integers(7, 80)),
    )


@given(layouts())
@example(((600, 600), 512, 256, "cosine", 200))
@example(((201, 200), 100, 100, "mean", 64))
@example(((1, 1), 16, 8, "cosine", 7))
@settings(max_examples=60)
def test_blocks_add_up_to_the_plain_average(layout):
    shape, window, stride, how, block = layout

    def predict(box):
        return np.random.default_rng(box).random(box.shape, np.float32)

    def blended(box):
        predictions = ((window, predict(window)[None]) for window in lattice.windows(box))
        return blend(lattice, box, predictions, np.full((1, *box.shape), np.nan, np.float32))[0]

    lattice, whole = Lattice.of(shape, window, stride, how), Box(0, 0, *shape)
    streamed = np.full(shape, np.nan, np.float32)
    for box in whole.tiles(block):
        streamed[box.within(whole)] = blended(box)
    np.testing.assert_allclose(
        streamed, plain_average(shape, window, stride, how, predict), atol=1e-5
    )
    np.testing.assert_array_equal(streamed, blended(whole))


@given(layouts().filter(lambda layout: layout[1] > 7))
@settings(max_examples=20)
def test_the_written_probability_is_the_plain_average(blurry_toy, layout):
    shape, window, stride, how, block = layout
    pre, post = np.random.default_rng(shape).integers(0, 256, (2, 3, *shape), np.uint8)
    difference = np.abs(pre / 255 - post / 255).mean(0)

    def predict(box):
        part = difference[box.top : box.bottom, box.left : box.right]
        padded = np.pad(part, [(0, window - n) for n in part.shape], "symmetric")
        return uniform_filter(padded, 9, mode="constant")[: box.height, : box.width]

    with mock.patch("geochange._plan.plan.BLOCK", block):
        result = geochange.detect(
            write("pre.tif", pre), write("post.tif", post), model=blurry_toy, window=window,
            stride=stride, blend=how, threshold=0.3, overwrite=True,
        )  # fmt: skip
    expected = plain_average(shape, window, stride, how, predict)
    assert np.abs(read(result.probability) - 100 * expected).max() < 1
    clear = np.abs(expected - 0.3) > 1e-4
    np.testing.assert_array_equal(read(result.change)[clear], (expected > 0.3)[clear])
    np.testing.assert_array_equal(read(result.change), read(result.probability) > 30)


def test_rotations_are_turned_back_before_they_are_averaged():
    def marks_first_pixel(pre, post):
        out = pre.astype(np.float32)
        out[..., 0, 0] += 4
        return out

    image = np.arange(6).reshape(1, 1, 2, 3)
    averaged = predict_windows(marks_first_pixel, image, image, (2, 3), rotations=4)
    assert averaged[0, 0] == pytest.approx(image[0, 0] + np.array([[1, 0, 1], [1, 0, 1]]))
