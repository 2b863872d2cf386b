"""Static, per-channel int8, calibrated on real imagery."""

import copy
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx
from onnx import numpy_helper

from geochange._errors import InputError
from geochange._notes import logger
from geochange._ort import ort, quiet_options
from geochange._types import Array, Bytes, Floats
from geochange._zoo.bias_correction import correct_biases
from geochange._zoo.card import Card
from geochange._zoo.kernel_shapes import PADDED, pad_colour_channels, widen_lone_logits
from geochange._zoo.matrices import is_transformer, quantise_matrices

_INPUTS = ("pre", "post")
_OPERATORS = ["Conv", "Add", "Concat", "Resize", "MaxPool", "Relu", "Clip", "Slice", "Split", "Pad"]
_POOR_AGREEMENT = 0.9


def quantise(graph: onnx.ModelProto, card: Card, windows: Bytes) -> tuple[onnx.ModelProto, Card]:
    """The int8 graph and its card, from N x 2 x C x H x W windows.

    Weights keep to 7 bits: x86 CPUs without VNNI (instructions that sum byte products in 32 bits)
    add pairs of products in 16 bits, which full uint8 x int8 products overflow.
    """
    if card.precision != "fp32" or card.input != "float32":
        raise InputError(f"{card.name} is quantised already. Export it from its fp32 form.")
    with _silenced():
        if is_transformer(graph):
            result, takes_bytes = quantise_matrices(graph), False
        else:
            result, takes_bytes = _quantise_convolutions(graph, card, windows)
    new = card.model_copy(
        update={"precision": "int8", "input": "uint8" if takes_bytes else "float32", "scores": None}
    )
    _report_agreement(_changes(graph, card, windows), _changes(result, new, windows))
    return result, new


def _quantise_convolutions(
    graph: onnx.ModelProto, card: Card, windows: Bytes
) -> tuple[onnx.ModelProto, bool]:
    """The graph, and whether it takes the image's bytes.

    Activations keep their whole range, since clipping even its tails makes buildings shrink.
    """
    from onnxruntime import quantization as q

    # Where all bands are normalised alike, the image's own bytes are the quantised input.
    takes_bytes = len(set(card.mean)) == len(set(card.std)) == 1 and 0 <= card.mean[0] <= 1
    exact = {
        "scale": np.array(1 / (255 * card.std[0]), np.float32),
        "zero_point": np.array(round(255 * card.mean[0]) % 256, np.uint8),
    }
    padded = copy.deepcopy(graph)
    pad_colour_channels(padded)
    widen_lone_logits(padded)
    overrides = {name: [exact] for name in _input_tensors(padded)} if takes_bytes else {}
    with tempfile.TemporaryDirectory() as folder:
        plain, prepared, quantised = (Path(folder) / f"{n}.onnx" for n in range(3))
        onnx.save(padded, plain)
        q.quant_pre_process(plain, prepared, skip_symbolic_shape=True)
        q.quantize_static(
            prepared,
            quantised,
            _Windows(windows, card),
            op_types_to_quantize=_OPERATORS,
            nodes_to_exclude=_float_nodes(onnx.load(prepared)),
            per_channel=True,
            reduce_range=True,
            activation_type=q.QuantType.QUInt8,
            weight_type=q.QuantType.QInt8,
            calibration_providers=["CPUExecutionProvider"],
            extra_options={"TensorQuantOverrides": overrides},
        )
        result = onnx.load(quantised)
        correct_biases(onnx.load(prepared), result, (_feed(w, card) for w in windows[::2]))
    _pad_bytes(result)
    _measure_bytes(result)
    return result, takes_bytes and _take_bytes(result)


def _feed(window: Array, card: Card) -> dict[str, Array]:
    dates: Array = window[:, None]
    return dict(
        zip(_INPUTS, dates if card.input == "uint8" else card.normalise(dates), strict=True)
    )


class _Windows:
    def __init__(self, windows: Bytes, card: Card) -> None:
        self._feeds = (_feed(window, card) for window in windows)

    def get_next(self) -> dict[str, Array] | None:
        return next(self._feeds, None)


def _input_tensors(graph: onnx.ModelProto) -> list[str]:
    """The inputs, their concatenation, and those with padded channels."""
    names = list(_INPUTS)
    for node in graph.graph.node:
        sources = node.input if node.op_type == "Concat" else node.input[:1]
        if (node.op_type == "Concat" or node.name.endswith(PADDED)) and set(sources) <= set(names):
            names.append(node.output[0])
    return names


def _float_nodes(graph: onnx.ModelProto) -> list[str]:
    """All that follows the last convolutions: it is cheap, and it sets the edge of a change.

    Also the 3-D convolutions, which have no fast int8 kernel, and sums of matrix products or
    squares, whose range no byte can hold.
    """
    producers = {output: node for node in graph.graph.node for output in node.output}
    pending, kept = [output.name for output in graph.graph.output], set()
    while pending:
        node = producers.get(pending.pop())
        if node is not None and node.name not in kept and node.op_type not in ("Shape", "Conv"):
            kept.add(node.name)
            pending += node.input
    volumes = {tensor.name for tensor in graph.graph.initializer if len(tensor.dims) == 5}
    products = {n.output[0] for n in graph.graph.node if n.op_type in ("MatMul", "Mul")}
    sums = [n for n in graph.graph.node if n.op_type == "Add" and set(n.input) <= products]
    kept |= {node.name for node in sums}
    return sorted(kept | {node.name for node in graph.graph.node if volumes & set(node.input)})


def _pad_bytes(graph: onnx.ModelProto) -> None:
    """Pad the quantised values themselves: the runtime would go through floats for it."""
    nodes = graph.graph.node
    producers = {output: node for node in nodes for output in node.output}
    stored = {tensor.name: tensor for tensor in graph.graph.initializer}

    def parameters(node: onnx.NodeProto) -> list[object]:
        return [numpy_helper.to_array(stored[name]).tolist() for name in node.input[1:]]

    for quantiser in [node for node in nodes if node.op_type == "QuantizeLinear"]:
        pad = producers.get(quantiser.input[0])
        source = producers.get(pad.input[0]) if pad and pad.name.endswith(PADDED) else None
        is_quantised = source is not None and source.op_type == "DequantizeLinear"
        if pad and source and is_quantised and parameters(source) == parameters(quantiser):
            pad.input[0], pad.output[0] = source.input[0], quantiser.output[0]
            nodes.remove(quantiser)
            if not any(source.output[0] in node.input for node in nodes):
                nodes.remove(source)


def _measure_bytes(graph: onnx.ModelProto) -> None:
    """Take shapes from the quantised values: the runtime would make floats just to measure them."""
    nodes = graph.graph.node
    sources = {n.output[0]: n.input[0] for n in nodes if n.op_type == "DequantizeLinear"}
    for node in nodes:
        if node.op_type == "Shape":
            node.input[0] = sources.get(node.input[0], node.input[0])


def _take_bytes(graph: onnx.ModelProto) -> bool:
    """Make the inputs uint8 by removing their quantisers, if nothing else reads them as floats."""
    readers = [n for n in graph.graph.node if set(n.input) & set(_INPUTS) and n.op_type != "Shape"]
    if any(node.op_type != "QuantizeLinear" for node in readers):
        return False
    for quantiser in readers:
        graph.graph.node.remove(quantiser)
        for node in graph.graph.node:
            node.input[:] = [
                quantiser.input[0] if n == quantiser.output[0] else n for n in node.input
            ]
    for value in graph.graph.input:
        value.type.tensor_type.elem_type = onnx.TensorProto.UINT8
    return True


def _changes(graph: onnx.ModelProto, card: Card, windows: Bytes) -> Floats:
    session = ort.InferenceSession(
        graph.SerializeToString(), quiet_options(), ["CPUExecutionProvider"]
    )
    return np.stack(
        [session.run(["change"], _feed(w, card))[0] > card.threshold for w in windows[::2]]
    )


def _report_agreement(full: Array, quantised: Array) -> None:
    total = full.sum() + quantised.sum()
    if not total:
        logger.warning(
            "The calibration imagery shows no change. Add pairs that do, for a sound int8 model."
        )
        return
    agreement = 2 * (full & quantised).sum() / total
    level = logging.WARNING if agreement < _POOR_AGREEMENT else logging.INFO
    logger.log(level, "On the calibration imagery, int8 agrees with fp32 at F1 %.3f.", agreement)


@contextmanager
def _silenced() -> Iterator[None]:
    """The quantiser logs advice for its own developers to the root logger."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
