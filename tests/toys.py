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


def building_model(path, grades=False):
    """What is red is a building. With `grades`, the later date's green says how damaged it is."""
    shape = ("n", 3, "h", "w")
    constants = {
        "red": np.float32([1, 0, 0]).reshape(1, 3, 1, 1),
        "green": np.float32([0, 3, 0]).reshape(1, 3, 1, 1),
        "steps": np.float32([0, 1, 2, 3]).reshape(1, 4, 1, 1),
        "sharp": np.float32(-20),
        "severe": np.float32([0, 0, 1, 1]).reshape(1, 4, 1, 1),
    }
    steps = [("Conv", f"{date} red", f"{date}_classes") for date in ("pre", "post")]
    if grades:
        steps += [
            ("Conv", "post green", "level"),
            ("Sub", "level steps", "signed"),
            ("Abs", "signed", "distance"),
            ("Mul", "distance sharp", "logits"),
            ("Softmax", "logits", "grades"),
            ("Conv", "grades severe", "bad"),
            ("Mul", "bad pre_classes", "change"),
        ]
    else:
        steps += [("Sub", "pre_classes post_classes", "signed"), ("Abs", "signed", "change")]
    nodes = [
        helper.make_node(
            kind, inputs.split(), [output], **({"axis": 1} if kind == "Softmax" else {})
        )
        for kind, inputs, output in steps
    ]
    used = {name for node in nodes for name in node.input}
    outputs = {"change": 1, "pre_classes": 1, "post_classes": 1} | ({"grades": 4} if grades else {})
    graph = helper.make_graph(
        nodes,
        "toy",
        [helper.make_tensor_value_info(n, TensorProto.FLOAT, shape) for n in ("pre", "post")],
        [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, ("n", count, "h", "w"))
            for name, count in outputs.items()
        ],
        [numpy_helper.from_array(value, name) for name, value in constants.items() if name in used],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)
    card = CARD | {"classes": ["building"], "min_area": 15, "window": 64}
    card |= {"grades": ["intact", "minor", "major", "destroyed"], "ordered": True} if grades else {}
    helper.set_model_props(model, {"geochange": json.dumps(card)})
    onnx.save(model, path)
    return path
