"""Running a heavy model only on the windows in which a light one sees a possible change."""

import numpy as np
from PIL import Image

from geochange._inference.predict import Predictor, WindowPredictor
from geochange._types import Array, Floats

LEAST_PIXELS = 30  # of the light model's, in which a change must be possible

_RIM = 8  # pixels, in which a light model lacks context
_GATHERED = 4  # of the heavy model's batches are screened at once, so that those stay full


def screened(
    heavy: WindowPredictor, light: Predictor, planes: int, overlap: int, floor: float
) -> WindowPredictor:
    """Gives one more plane, which is 1 where `heavy` has looked. Elsewhere all are 0.

    A change is possible where `light` gives more than `floor`. A window's rim does not count, as
    far as it lies inside the next by `overlap`.
    """
    inner = slice(rim := min(overlap // 2, _RIM), -rim or None)

    def predict(pre: Array, post: Array) -> Floats:
        possible = np.count_nonzero(light(pre, post)[:, 0, inner, inner] > floor, axis=(1, 2))
        chosen = np.flatnonzero(possible >= LEAST_PIXELS)
        found = np.zeros((len(pre), planes + 1, *pre.shape[2:]), np.float32)
        for start in range(0, len(chosen), heavy.batch_size):
            batch = chosen[start : start + heavy.batch_size]
            found[batch, :-1], found[batch, -1] = heavy.predict(pre[batch], post[batch]), 1
        return found

    return WindowPredictor(
        predict, heavy.lanes, heavy.batch_size * (1 if heavy.batch_size == 1 else _GATHERED)
    )


def as_seen_by(light: WindowPredictor, bands: list[int], shape: tuple[int, int]) -> Predictor:
    """`light` on these of the heavy model's bands, resampled to `shape`."""

    def resampled(windows: Array) -> Array:
        if windows.shape[2:] == shape:
            return windows[:, bands]
        size, how = shape[::-1], Image.Resampling.BILINEAR
        return np.array([[Image.fromarray(w[b]).resize(size, how) for b in bands] for w in windows])

    def predict(pre: Array, post: Array) -> Floats:
        parts = (np.s_[n : n + light.batch_size] for n in range(0, len(pre), light.batch_size))
        return np.concatenate([light.predict(resampled(pre[p]), resampled(post[p])) for p in parts])

    return predict
