"""Finished blocks on disk: the journal from which a run resumes."""

import functools
import io
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geochange._box import Box
from geochange._files import atomic
from geochange._layers import NODATA, Block, Layers, scattered
from geochange._types import Array, Bytes

_CHANGED_BIT = 128  # above the percentage, in one byte
_AT_CHANGED_PIXELS = ("direction", "before", "after")
_AT_ALL_PIXELS = ("roofs", "damage", "grades")
_TRAILER = 4  # bytes of checksum


@dataclass(frozen=True)
class BlockStore:
    """One file a block. Any process may write any block, since all would write the same."""

    folder: Path

    def _path(self, box: Box) -> Path:
        return self.folder / f"{box.top}_{box.left}_{box.bottom}_{box.right}.block"

    def has(self, box: Box) -> bool:
        """False also for a file that a power cut has damaged."""
        try:
            content = self._path(box).read_bytes()
        except FileNotFoundError:
            return False
        return len(content) > _TRAILER and _checksum(content[:-_TRAILER]) == content[-_TRAILER:]

    def save(self, box: Box, block: Block) -> None:
        layers = block.layers
        arrays: dict[str, Array]
        if isinstance(layers, int):
            arrays = {"constant": np.array(layers)}
        else:
            assert layers.probability is not None
            where = np.flatnonzero(layers.change == 1)
            packed = layers.probability | layers.change * np.uint8(_CHANGED_BIT)
            arrays = {"packed": _deflate(packed)}
            if block.thumbnails is not None:
                arrays["thumbnails"] = block.thumbnails
            for name in _AT_CHANGED_PIXELS + _AT_ALL_PIXELS:
                if (layer := getattr(layers, name)) is not None:
                    arrays[name] = _deflate(layer if name in _AT_ALL_PIXELS else layer.take(where))
        if block.unseen is not None:
            arrays["unseen"] = block.unseen
        if block.looked:
            arrays["looked"] = np.array(block.looked)
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        with atomic(self._path(box)) as partial:
            partial.write_bytes(buffer.getvalue() + _checksum(buffer.getvalue()))

    def load(self, box: Box) -> Block:
        with np.load(io.BytesIO(self._path(box).read_bytes()[:-_TRAILER])) as arrays:
            if "constant" in arrays:
                return Block(int(arrays["constant"]), unseen=arrays.get("unseen"))
            packed = _inflate(arrays["packed"]).reshape(box.shape)
            blank = (packed == NODATA).view(np.uint8) * np.uint8(NODATA)
            changed = (packed ^ blank) >= _CHANGED_BIT
            where = np.flatnonzero(changed)
            layer = functools.partial(scattered, blank, where)
            others = {n: layer(_inflate(arrays[n])) for n in _AT_CHANGED_PIXELS if n in arrays}
            whole = (name for name in _AT_ALL_PIXELS if name in arrays)
            others |= {name: _inflate(arrays[name]).reshape(box.shape) for name in whole}
            layers = Layers(blank | changed, packed & (_CHANGED_BIT - 1) | blank, **others)
            return Block(
                layers, arrays.get("thumbnails"), arrays.get("unseen"), int(arrays.get("looked", 0))
            )


def _deflate(values: Bytes) -> Bytes:
    return np.frombuffer(zlib.compress(values.ravel().data, 1), np.uint8)


def _inflate(compressed: Bytes) -> Bytes:
    return np.frombuffer(zlib.decompress(compressed.data), np.uint8)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_TRAILER)
