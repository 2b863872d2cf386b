"""A rectangle of pixels."""

from collections.abc import Iterator
from typing import NamedTuple


class Box(NamedTuple):
    """Rows `top` up to but not including `bottom`, and likewise for columns."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def area(self) -> int:
        return max(self.height, 0) * max(self.width, 0)

    def __and__(self, other: "Box") -> "Box":
        """The common part; its `area` is 0 if there is none."""
        return Box(
            max(self.top, other.top),
            max(self.left, other.left),
            min(self.bottom, other.bottom),
            min(self.right, other.right),
        )

    def __or__(self, other: "Box") -> "Box":
        """The smallest box around both."""
        return Box(
            min(self.top, other.top),
            min(self.left, other.left),
            max(self.bottom, other.bottom),
            max(self.right, other.right),
        )

    def around(self, inner: "Box") -> list["Box"]:
        """Up to four boxes that make up the rest of this one."""
        sides = (
            Box(self.top, self.left, inner.top, self.right),
            Box(inner.bottom, self.left, self.bottom, self.right),
            Box(inner.top, self.left, inner.bottom, inner.left),
            Box(inner.top, inner.right, inner.bottom, self.right),
        )
        return [side for side in sides if side.area]

    def grown(self, margin: int) -> "Box":
        return Box(self.top - margin, self.left - margin, self.bottom + margin, self.right + margin)

    def moved(self, rows: int, cols: int) -> "Box":
        return Box(self.top + rows, self.left + cols, self.bottom + rows, self.right + cols)

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """The index of this box in an array that covers `outer`."""
        top, left, bottom, right = self.moved(-outer.top, -outer.left)
        return slice(top, bottom), slice(left, right)

    def tiles(self, height: int, width: int | None = None) -> Iterator["Box"]:
        """Boxes that partition this one, row by row."""
        width = width or height
        for top in range(self.top, self.bottom, height):
            for left in range(self.left, self.right, width):
                yield Box(top, left, top + height, left + width) & self
