"""Taking a plan's blocks in order on one thread, while others still compute them."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError

from geochange._box import Box
from geochange._layers import Block


class BlockFeed:
    """Only a block that is awaited passes in memory, so a slow taker holds nothing up."""

    def __init__(self, load: Callable[[Box], Block], missing: Iterable[Box]) -> None:
        self._load, self._missing = load, set(missing)
        self._awaited: Box | None = None
        self._handed: Block | None = None
        self._is_abandoned = False
        self._news = threading.Condition()

    def announce(self, box: Box, block: Block | None) -> None:
        """`box` is in the store now. `block` is None if another process computed it."""
        with self._news:
            self._missing.discard(box)
            if box == self._awaited:
                self._handed = block
            self._news.notify()

    def take(self, box: Box) -> Block:
        with self._news:
            self._awaited = box
            self._news.wait_for(lambda: self._is_abandoned or box not in self._missing)
            block, self._awaited, self._handed = self._handed, None, None
        self.check()
        return block or self._load(box)

    def abandon(self) -> None:
        with self._news:
            self._is_abandoned = True
            self._news.notify()

    def check(self) -> None:
        if self._is_abandoned:
            raise CancelledError
