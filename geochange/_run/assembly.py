"""A block that is put together from its bands of rows."""

import numpy as np

from geochange._box import Box
from geochange._layers import NODATA, Block, Gap, Layers
from geochange._types import Bytes


class Assembly:
    """Takes the bands from top to bottom, unless it is given the `constant` block at once."""

    def __init__(self, box: Box, constant: Block | None = None) -> None:
        self.box, self._constant = box, constant
        self._layers: dict[str, Bytes] = {}
        self._bands: list[Block] = []  # without their layers
        self._has_data = False

    def add(self, box: Box, band: Block, has_data: bool) -> Block | None:
        """Returns the block once it is whole."""
        for name, values in vars(band.layers).items():
            if values is not None:
                if name not in self._layers:
                    self._layers[name] = np.empty(self.box.shape, np.uint8)
                self._layers[name][box.within(self.box)] = values
        self._bands.append(Block(NODATA, band.thumbnails, band.unseen, band.looked))
        self._has_data |= has_data
        return self.whole() if box.bottom == self.box.bottom else None

    def whole(self) -> Block:
        if self._constant:
            return self._constant
        counts = [band.unseen for band in self._bands if band.unseen is not None]
        unseen = np.sum(counts, 0) if counts else None
        layers, self._layers = Layers(**self._layers), {}
        if not self._has_data and (unseen is None or not unseen[Gap.NO_DATA + 1 :].any()):
            return Block(NODATA, unseen=unseen)
        strips = [band.thumbnails for band in self._bands if band.thumbnails is not None]
        thumbnails = np.concatenate(strips, 2) if strips else None
        return Block(layers, thumbnails, unseen, sum(band.looked for band in self._bands))
