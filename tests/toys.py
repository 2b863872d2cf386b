"""Tiny ONNX models whose right answer is easy to work out."""

import json

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

CARD = {
    "format": 1,
    "name": "toy",
    "bands": ["red", "green", "blue"],
    "mean": [0] * 3,
    "std": [1] * 3,
}


def difference_model(
    path, kernel=1, gain=1.0, shape=("n", 3, "h", "w"), classes=False, card=None, **entries
):
    """With `classes`, each date's bands are its class probabilities."""
    weights = np.full((1, shape[1], kernel, kernel), gain / shape[1] / kernel**2, np.float32)
    nodes = [
        helper.make_node("Sub", ["pre", "post"], ["signed"]),
        helper.make_node("Abs", ["signed"], ["difference"]),
        helper.make_node("Conv", ["difference", "weights"], ["change"], pads=[kernel // 2] * 4),
    ]
    outputs = [
        helper.make_tensor_value_info("change", TensorProto.FLOAT, (shape[0], 1, *shape[2:]))
    ]
    for date in ("pre", "post") if classes else ():
        nodes.append(helper.make_node("Identity", [date], [f"{date}_classes"]))
        outputs.append(helper.make_tensor_value_info(f"{date}_classes", TensorProto.FLOAT, shape))
    inputs = [helper.make_tensor_value_info(n, TensorProto.FLOAT, shape) for n in ("pre", "post")]
    graph = helper.make_graph(
        nodes, "toy", inputs, outputs, [numpy_helper.from_array(weights, "weights")]
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)
    if isinstance(classes, list):
        entries["classes"] = classes
    if card is not False:
        helper.set_model_props(model, {"geochange": json.dumps(card or CARD | entries)})
    onnx.save(model, path)
    return path
