"""Stand-in checkpoints with the authors' keys, from the key tables in ../shared."""

import csv
import runpy

import torch


def authors_tensors(shared, name):
    fill = runpy.run_path(str(shared / "reference/fill_weights.py"))["fill"]
    with (shared / f"reference/{name}.keys.tsv").open() as file:
        rows = list(csv.reader(file, delimiter="\t"))[1:]
    shapes = {
        key: () if shape == "scalar" else tuple(map(int, shape.split("x")))
        for key, shape, _ in rows
    }
    return {key: torch.from_numpy(fill(key, shape)) for key, shape in shapes.items()}
