"""A picture of what a generator makes."""

from pathlib import Path

import numpy as np
from PIL import Image

from geochange._files import atomic
from geochange._networks.changen import Generator
from geochange._training.adversarial import generate
from geochange._training.events import simulate_event, stamps_of
from geochange._training.pairs import PairSampler
from geochange._types import Array, Bytes

_COUNT, _SIZE = 8, 160


def write_samples(generator: Generator, sampler: PairSampler, path: Path) -> None:
    """Rows of real images, their masks, the masks after an event, and the generated images."""
    rng = np.random.default_rng(0)
    dates = [sampler.single_date(rng, _SIZE, focus=1) for _ in range(_COUNT)]
    stamps = [stamp for date in dates for stamp in stamps_of(date.image, date.classes)]
    columns = []
    for date in dates:
        after = simulate_event(rng, date.classes, stamps)
        made = generate(generator, rng, date.image, date.classes, after)
        masks = (m[..., None] * (255 // (generator.classes - 1)) for m in (date.classes, after))
        columns.append(np.vstack([_rgb(picture) for picture in (date.image, *masks, made)]))
    with atomic(path) as partial:
        Image.fromarray(np.hstack(columns)).save(partial)


def _rgb(picture: Array) -> Bytes:
    return picture[..., [0, 1, 2] if picture.shape[2] >= 3 else [0, 0, 0]].astype(np.uint8)
