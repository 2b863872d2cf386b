"""Average the weights of models that were fine-tuned from one ancestor (Wortsman et al. 2022).

Usage: python -m tools.average OUT MODEL=SHARE MODEL=SHARE ... [--part PREFIX]

OUT is a folder, for `optimiser.start_from` or `tools.ship --trained`. It gets the first model's
card with the data of all, so name the one with the strictest terms first. With --part, only the
tensors whose names begin so are averaged, and the models may differ in the rest.
"""

import argparse
from pathlib import Path

from geochange._training.setup import descended
from geochange._zoo.export import export_graph
from geochange._zoo.find import find_model
from geochange._zoo.folders import GRAPH, WEIGHTS
from geochange._zoo.graph import save_graph
from geochange._zoo.weights import load_network, save_network


def average(shares: dict[str, float], out: Path, part: str) -> None:
    first, *others = (find_model(name) for name in shares)
    network, (total, *rest) = load_network(first), shares.values()
    for model, share in zip(others, rest, strict=True):
        total, tensors = total + share, load_network(model).state_dict()
        for key, value in network.state_dict().items():
            if key.startswith(part) and value.is_floating_point():
                value.lerp_(tensors[key], share / total)
    card = descended(first.card, [model.card for model in others])
    card = card.model_copy(update={"scores": None})
    out.mkdir(parents=True, exist_ok=True)
    save_graph(export_graph(network, card), card, out / GRAPH)
    save_network(network, card, out / WEIGHTS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("shares", nargs="+", metavar="MODEL=SHARE")
    parser.add_argument("--part", default="", metavar="PREFIX")
    arguments = parser.parse_args()
    parts = (word.rpartition("=") for word in arguments.shares)
    average({name: float(share) for name, _, share in parts}, arguments.out, arguments.part)
