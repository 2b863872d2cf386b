import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from geochange._ort import ort
from geochange._zoo.kernel_shapes import pad_colour_channels, widen_lone_logits


@pytest.mark.parametrize("rewrite", [pad_colour_channels, widen_lone_logits])
@pytest.mark.parametrize("size", [(1, 1), (8, 12), (9, 14), (11, 2)])
@pytest.mark.parametrize("outputs", [1, 4])
def test_a_reshaped_convolution_gives_the_same_values(rewrite, size, outputs):
    rng = np.random.default_rng(0)
    image = rng.standard_normal((2, 3, *size), np.float32)
    shapes = {"w": (outputs, 3, 3, 3), "b": outputs}
    stored = {name: rng.standard_normal(shape, np.float32) for name, shape in shapes.items()}
    settings = {"dilations": [1, 1], "group": 1, "kernel_shape": [3, 3], "strides": [1, 1]}
    body = helper.make_graph(
        [helper.make_node("Conv", ["x", "w", "b"], ["y"], "layer", pads=[1] * 4, **settings)],
        "one layer",
        *([helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)] for name in "xy"),
        [numpy_helper.from_array(value, name) for name, value in stored.items()],
    )
    graph = helper.make_model(body, opset_imports=[helper.make_opsetid("", 18)], ir_version=8)

    def run():
        session = ort.InferenceSession(graph.SerializeToString(), None, ["CPUExecutionProvider"])
        return session.run(None, {"x": image})[0]

    before = run()
    rewrite(graph)
    assert len(graph.graph.node) > 1
    np.testing.assert_allclose(run(), before, atol=1e-5, strict=True)
