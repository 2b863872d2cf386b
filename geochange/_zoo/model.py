"""A model that was found: its card and its files."""

import math
from dataclasses import dataclass
from pathlib import Path

from geochange._errors import InputError
from geochange._zoo.card import Card


@dataclass(frozen=True)
class Model:
    """Attributes:
    path: the file that the card came from.
    sha256: of that file.
    onnx: its ONNX graph, if it has one.
    int8: a quantised graph beside that one.
    weights: its torch weights, as safetensors or as an authors' checkpoint.
    fixed_shape: the only window that the graph takes, if its size is not dynamic.
    fixed_batch: likewise for the batch size.
    """

    card: Card
    path: Path
    sha256: str
    onnx: Path | None = None
    int8: Path | None = None
    weights: Path | None = None
    fixed_shape: tuple[int, int] | None = None
    fixed_batch: int | None = None

    @property
    def files(self) -> set[Path]:
        return {file for file in (self.path, self.onnx, self.int8, self.weights) if file}

    @property
    def precision(self) -> str:
        return self.card.precision

    def input_shape(self, window: int, shape: tuple[int, int] | None = None) -> tuple[int, int]:
        """The size to pad a window of `shape` to: the least that the model is known to take."""
        if (most := self.card.max_window) and window > most:
            raise InputError(
                f"--window {window}: {self.card.name} takes at most {most}, since the memory "
                "that it needs grows with the square of a window's area. Leave the option out."
            )
        if self.fixed_shape:
            return self.fixed_shape
        if (multiple := self.card.multiple) is None:
            return window, window
        height, width = (math.ceil(n / multiple) * multiple for n in shape or (window, window))
        return height, width
