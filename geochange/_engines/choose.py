"""Picking and opening the engine for a network."""

from dataclasses import replace

from geochange._engines.base import Engine, Execution
from geochange._errors import InputError
from geochange._extras import require
from geochange._zoo.model import Model


def open_engine(model: Model, wanted: Execution, threads: int) -> Engine:
    """`auto` is ONNX Runtime for a model that has an ONNX form, unless only torch can comply."""
    engine = wanted.engine
    if engine == "auto":
        torch_only = wanted.device == "mps" or wanted.precision == "bf16"
        engine = "torch" if model.weights and (torch_only or model.onnx is None) else "onnx"
    if engine == "torch":
        if model.weights is None:
            raise InputError(f"--engine torch: {model.path} is an ONNX graph. Use --engine onnx.")
        require("torch", "torch", "The torch engine")
        from geochange._engines.torch_engine import TorchEngine

        return TorchEngine(model, wanted, threads)
    from geochange._engines.onnx_engine import OnnxEngine

    if model.onnx is None:
        require("torch", "torch", "Exporting a torch model to ONNX")
        from geochange._zoo.export import cached_export

        model = replace(model, onnx=cached_export(model))
    return OnnxEngine(model, wanted, threads)
