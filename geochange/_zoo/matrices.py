"""int8 for transformers: their matrix products alone, with ranges that each window sets anew."""

import tempfile
from pathlib import Path

import numpy as np
import onnx

_TRANSFORMER_SHARE = 0.75  # of the weights


def is_transformer(graph: onnx.ModelProto) -> bool:
    sizes = {tensor.name: np.prod(tensor.dims) for tensor in graph.graph.initializer}
    matrices = {node.input[1] for node in graph.graph.node if node.op_type == "MatMul"}
    in_products = sum(sizes.get(name, 0) for name in matrices)
    return bool(in_products > _TRANSFORMER_SHARE * sum(sizes.values()))


def quantise_matrices(graph: onnx.ModelProto) -> onnx.ModelProto:
    """With 7-bit weights. It takes one window at a time, so that none alters another's ranges."""
    from onnxruntime import quantization as q

    with tempfile.TemporaryDirectory() as folder:
        plain, quantised = (Path(folder) / f"{n}.onnx" for n in range(2))
        onnx.save(graph, plain)
        q.quantize_dynamic(
            plain,
            quantised,
            op_types_to_quantize=["MatMul"],
            per_channel=True,
            reduce_range=True,
            weight_type=q.QuantType.QInt8,
        )
        result = onnx.load(quantised)
    del result.graph.value_info[:]
    for value in (*result.graph.input, *result.graph.output):
        value.type.tensor_type.shape.dim[0].dim_value = 1
    return result
