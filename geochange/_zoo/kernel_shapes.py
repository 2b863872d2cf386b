"""Giving convolutions the shapes that the fast int8 kernels take, without altering their sums."""

import numpy as np
import onnx
from onnx import numpy_helper
from onnx.helper import get_attribute_value, make_node

PADDED = "/padded_input"

_SIDES = {1: 4, 4: 2}  # by outputs: the kernels compute 16 channels at once, however few are wanted
_SHAPE_WITH_START = 15  # the first opset that has it
_PLAIN_3X3 = {
    "dilations": [1, 1],
    "group": 1,
    "kernel_shape": [3, 3],
    "pads": [1, 1, 1, 1],
    "strides": [1, 1],
}


def pad_colour_channels(graph: onnx.ModelProto) -> None:
    """Give layers that take colour bands unused channels: the fast kernels take them in fours."""
    body = graph.graph
    weights = {tensor.name: tensor for tensor in body.initializer}
    for node in [n for n in body.node if n.op_type == "Conv"]:
        kernel = weights.get(node.input[1])
        is_plain = all(a.i == 1 for a in node.attribute if a.name == "group")
        if kernel is None or len(kernel.dims) != 4 or not is_plain or kernel.dims[1] % 4 == 0:
            continue
        spare, name = -kernel.dims[1] % 4, f"{node.output[0]}{PADDED}"
        wider = np.pad(numpy_helper.to_array(kernel), ((0, 0), (0, spare), (0, 0), (0, 0)))
        pads = np.array([0, 0, 0, 0, 0, spare, 0, 0], np.int64)
        body.initializer.append(numpy_helper.from_array(wider, f"{name}.weight"))
        body.initializer.append(numpy_helper.from_array(pads, f"{name}.pads"))
        pad = onnx.helper.make_node("Pad", [node.input[0], f"{name}.pads"], [name], name)
        body.node.insert(list(body.node).index(node), pad)
        node.input[:2] = [name, f"{name}.weight"]


def widen_lone_logits(graph: onnx.ModelProto) -> None:
    """Let a 3 x 3 layer with few outputs compute a square of pixels at a time, as channels."""
    body = graph.graph
    if any(not opset.domain and opset.version < _SHAPE_WITH_START for opset in graph.opset_import):
        return
    weights = {tensor.name: numpy_helper.to_array(tensor) for tensor in body.initializer}
    for node in [n for n in body.node if n.op_type == "Conv" and len(n.input) == 3]:
        (source, *names), (target,) = node.input, node.output
        settings = {a.name: get_attribute_value(a) for a in node.attribute}
        if settings != _PLAIN_3X3 or not set(names) <= weights.keys():
            continue
        kernel, bias = (weights[name] for name in names)
        if not (side := _SIDES.get(len(kernel))):
            continue
        moved = [
            np.pad(kernel, ((0, 0), (0, 0), (row, side - 1 - row), (col, side - 1 - col)))
            for row, col in np.ndindex(side, side)
        ]
        constants = {
            "weight": np.concatenate(moved),
            "bias": np.tile(bias, side**2),
            "corner": np.array([0, 0], np.int64),
            "axes": np.array([2, 3], np.int64),
        }
        weight, bias_name, corner, axes = (f"{target}/{name}" for name in constants)
        body.initializer.extend(
            numpy_helper.from_array(value, f"{target}/{name}") for name, value in constants.items()
        )
        squares, pixels, size = (f"{target}/{name}" for name in ("squares", "pixels", "size"))
        inputs, pads = [source, weight, bias_name], [1, 1, side, side]
        replacement = [
            make_node("Conv", inputs, [squares], node.name, strides=[side, side], pads=pads),
            make_node("DepthToSpace", [squares], [pixels], pixels, blocksize=side),
            make_node("Shape", [source], [size], size, start=2),
            make_node("Slice", [pixels, corner, size, axes], [target], f"{target}/cut"),
        ]
        index = list(body.node).index(node)
        del body.node[index]
        for offset, new in enumerate(replacement):
            body.node.insert(index + offset, new)
