"""Hard negatives: the pairs on which the network has just raised false alarms come up again."""

from collections import deque

import numpy as np
from numpy.random import Generator
from torch import Tensor

from geochange._training.augment import grow

_KEPT = 256
_CLEARANCE = 4  # pixels from a labelled change; nearer mistakes are only a matter of outline
_LEAST_SHARE = 0.01  # of the crop


class FalseAlarms:
    """The seeds that drew such pairs.

    Each is given out once, or objects that the labels miss would come up for ever.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self.seeds: deque[int] = deque(maxlen=_KEPT)

    def record(self, logits: Tensor, change: Tensor, seeds: tuple[int | None, ...]) -> None:
        """Of a batch's N x 1 x H x W logits and N x H x W labels."""
        alarms, labels = (logits[:, 0] > 0).cpu().numpy(), change.cpu().numpy()
        for seed, alarm, label in zip(seeds, alarms, labels, strict=True):
            clear = grow(label != 0, _CLEARANCE) == 0
            if seed is not None and np.mean(alarm & clear) > _LEAST_SHARE:
                self.seeds.append(seed)

    def take(self, rng: Generator) -> int | None:
        """A seed, for the given share of the pairs while there are any."""
        if rng.random() >= self._share or not self.seeds:
            return None
        self.seeds.rotate(int(rng.integers(len(self.seeds))))
        return self.seeds.pop()
