"""Writing a torch network as an ONNX model, checked against torch."""

import io
import math
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch

from geochange._errors import RunError
from geochange._networks.base import ChangeNetwork
from geochange._notes import logger
from geochange._ort import ort, quiet_options
from geochange._zoo.card import Card
from geochange._zoo.folders import cache_folder
from geochange._zoo.graph import save_graph
from geochange._zoo.model import Model
from geochange._zoo.weights import load_network

_OPSET = 18
_TOLERANCE = 2e-3  # in probability: a fifth of a point in probability.tif
_CACHE_FORMAT = 1  # raise it when a change here or in a network outdates earlier exports


class _Probabilities(torch.nn.Module):
    def __init__(self, network: ChangeNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, pre: torch.Tensor, post: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return self.network.probabilities(pre, post)


def export_graph(network: ChangeNetwork, card: Card, fold: bool = True) -> onnx.ModelProto:
    """The graph with dynamic batch and size, verified at others than it was traced with.

    Without `fold`, it holds the network's tensors as they are.
    """
    module = _Probabilities(network).cpu().eval()
    outputs = ["change", *(["pre_classes", "post_classes"] if network.class_count else [])]
    outputs += ["grades"] if network.grade_count else []
    generator = torch.Generator().manual_seed(0)

    def example(count: int, height: int, width: int) -> tuple[torch.Tensor, ...]:
        unit = network.multiple * math.ceil(32 / network.multiple)
        shape = 2, count, len(card.bands), height * unit, width * unit
        return torch.randn(shape, generator=generator).unbind()

    buffer = io.BytesIO()
    with torch.no_grad(), warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module,
            example(1, 2, 2),
            buffer,  # type: ignore[arg-type]
            input_names=["pre", "post"],
            output_names=outputs,
            dynamic_axes={
                n: {0: "batch", 2: "height", 3: "width"} for n in ("pre", "post", *outputs)
            },
            opset_version=_OPSET,
            do_constant_folding=fold,
            dynamo=False,
        )
        pre, post = example(2, 3, 4)
        expected = module(pre, post)
    session = ort.InferenceSession(buffer.getvalue(), quiet_options(), ["CPUExecutionProvider"])
    actual = session.run(outputs, {"pre": pre.numpy(), "post": post.numpy()})
    error = np.max([np.abs(a - e.numpy()).max() for a, e in zip(actual, expected, strict=True)])
    if not error <= _TOLERANCE:
        raise RunError(
            f"The ONNX export of {card.name} differs from torch by {error:.2g}, so it was not "
            "written. Use --engine torch."
        )
    return onnx.load_from_string(buffer.getvalue())


def cached_export(model: Model) -> Path:
    """The ONNX form of a torch model, exported on first use."""
    path = cache_folder() / f"{model.sha256[:32]}-{_CACHE_FORMAT}.onnx"
    if not path.is_file():
        logger.info("Exporting %s to ONNX; it is kept as %s.", model.card.name, path)
        save_graph(export_graph(load_network(model), model.card), model.card, path)
    return path
