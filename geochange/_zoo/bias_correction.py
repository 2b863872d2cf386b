"""Undoing the shift that rounded weights give to each layer's mean output."""

from collections.abc import Iterable

import numpy as np
import onnx
from onnx import numpy_helper

from geochange._ort import ort, quiet_options
from geochange._types import Array


def correct_biases(
    full: onnx.ModelProto, quantised: onnx.ModelProto, feeds: Iterable[dict[str, Array]]
) -> None:
    """Add to each quantised convolution's bias its weights' error times its mean input.

    Activations after a ReLU are far from zero on average, so rounding errors do not cancel.
    """
    layers = {node.name: node for node in full.graph.node if node.op_type == "Conv"}
    means = _channel_means(full, sorted({node.input[0] for node in layers.values()}), feeds)
    exact, stored = ({t.name: t for t in model.graph.initializer} for model in (full, quantised))
    sources = {
        n.output[0]: n.input for n in quantised.graph.node if n.op_type == "DequantizeLinear"
    }
    totals: dict[str, list[Array]] = {}
    for node in quantised.graph.node:
        layer = layers.get(node.name)
        parts = [sources.get(name) for name in node.input[1:]]
        if (
            layer is None
            or layer.input[1] not in exact
            or len(parts) != 2
            or not (parts[0] and parts[1])
        ):
            continue
        weights, scale, _, bias_scale = (
            numpy_helper.to_array(stored[n]) for n in (*parts[0][:2], *parts[1][:2])
        )
        count, width = weights.shape[:2]
        error = numpy_helper.to_array(exact[layer.input[1]]) - (weights.T * scale).T
        groups = means[layer.input[0]].reshape(-1, width)
        shift = (
            error.reshape(count, width, -1).sum(2) * groups.repeat(count // len(groups), 0)
        ).sum(1)
        totals.setdefault(parts[1][0], []).append(shift / bias_scale)
    for name, shifts in totals.items():  # a layer that runs twice may share its bias
        bias = numpy_helper.to_array(stored[name]) + np.round(
            np.mean(shifts, axis=0, dtype=np.float64)
        )
        stored[name].CopyFrom(
            numpy_helper.from_array(np.clip(bias, -(2**31), 2**31 - 1).astype(np.int32), name)
        )


def _channel_means(
    model: onnx.ModelProto, names: list[str], feeds: Iterable[dict[str, Array]]
) -> dict[str, Array]:
    probe = onnx.ModelProto()
    probe.CopyFrom(model)
    probe.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    session = ort.InferenceSession(
        probe.SerializeToString(), quiet_options(), ["CPUExecutionProvider"]
    )
    runs = [[x.mean((0, *range(2, x.ndim))) for x in session.run(names, feed)] for feed in feeds]
    return {
        name: np.mean(values, axis=0)
        for name, values in zip(names, zip(*runs, strict=True), strict=True)
    }
