"""Every shipped model and each paper-size network, bare, by engine and precision.

Usage: python -m benchmarks.engines [MODEL ...]

Named models take turns, which lessens the effect of a shared machine's drift on their ratios.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common import WORK, print_machine, print_table, source_tiles
from geochange._engines.base import Execution, usable_cores
from geochange._engines.choose import open_engine
from geochange._engines.timing import megapixels_a_second
from geochange._networks.catalog import build_network
from geochange._zoo.card import Card
from geochange._zoo.export import export_graph
from geochange._zoo.find import find_model
from geochange._zoo.folders import GRAPH, INT8_GRAPH, WEIGHTS, shipped_folder
from geochange._zoo.graph import save_graph
from geochange._zoo.model import Model
from geochange._zoo.quantise import quantise
from geochange._zoo.weights import save_network

_FULL_SIZE = {
    "extractor": "farseg",
    "width": 256,
    "head_width": 16,
    "swap_layers": 3,
    "difference": "sample",
    "difference_blocks": 9,
    "both_orders": False,
}
PAPER_SIZE: dict[str, tuple[str, dict[str, Any], int]] = {
    "ChangeStar 1x96, ResNet-18": ("changestar", {}, 0),
    "ChangeStar 1x96, MiT-B1": ("changestar", {"backbone": "mit-b1"}, 0),
    "ChangeStar2, ResNet-18": ("changestar2", _FULL_SIZE | {"backbone": "resnet18"}, 1),
    "ChangeStar2, ResNet-50": ("changestar2", _FULL_SIZE | {"backbone": "resnet50"}, 1),
    "SCDNet": ("scdnet", {}, 6),
    "P2V": ("p2v", {}, 0),
}
COLUMNS = (("torch", "fp32"), ("onnx", "fp32"), ("onnx", "int8"))


def bare_rate(model: Model, execution: Execution, seconds: float) -> float:
    """Megapixels a second on the model's own window, with all cores and no reading or writing."""
    engine = open_engine(model, execution, usable_cores())
    size = model.card.window or 256
    padding = ((0, 0), (0, size), (0, size))
    pre, post = (np.pad(x, padding, "symmetric")[:, :size, :size] for x in source_tiles()[0])
    return megapixels_a_second(engine, pre, post, seconds)


def random_model(name: str) -> Model:
    """A paper-size network with random weights, which take as long as trained ones."""
    architecture, settings, classes = PAPER_SIZE[name]
    folder = WORK / "networks" / name
    if not (folder / INT8_GRAPH).exists():
        network = build_network(architecture, settings, 3, classes).eval()
        card = Card(
            format=1, name=name, bands=["red", "green", "blue"], mean=[0.5] * 3, std=[0.5] * 3,
            window=256, multiple=32, classes=[str(n) for n in range(classes)],
            architecture=architecture, settings=settings,
        )  # fmt: skip
        save_network(network, card, folder / WEIGHTS)
        save_graph(graph := export_graph(network, card), card, folder / GRAPH)
        save_graph(
            *quantise(graph, card, np.array(source_tiles()[:1])[..., :64, :64]), folder / INT8_GRAPH
        )
    return find_model(folder)


def rows(names: Sequence[str], turns: int) -> Iterator[list[str]]:
    models = [random_model(name) if name in PAPER_SIZE else find_model(name) for name in names]
    wanted = [replace(Execution(), engine=e, precision=p) for e, p in COLUMNS]
    rates = [
        [[bare_rate(model, execution, 2 / turns) for model in models] for execution in wanted]
        for _ in range(turns)
    ]
    for name, medians in zip(names, np.median(rates, 0).T, strict=True):
        yield [name, *(f"{rate:.2f}" for rate in medians)]


if __name__ == "__main__":
    print_machine()
    shipped = sorted(path.parent.name for path in shipped_folder().glob(f"*/{GRAPH}"))
    measured = rows(sys.argv[1:], 5) if sys.argv[1:] else rows([*shipped, *PAPER_SIZE], 1)
    print_table(["Mpx/s", *(" ".join(column) for column in COLUMNS)], measured)
