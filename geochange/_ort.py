"""ONNX Runtime, imported so that it sends nothing anywhere. Import it from here only."""

import os

# The official builds upload telemetry unless this is set before the first import.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime as ort
from onnxruntime.capi import onnxruntime_pybind11_state as _state

__all__ = ["ORT_ERRORS", "ort", "quiet_options"]

# These share no base class.
ORT_ERRORS: tuple[type[Exception], ...] = (
    RuntimeError,
    *(v for v in vars(_state).values() if isinstance(v, type) and issubclass(v, Exception)),
)

_FATAL = 4  # failures reach the user as exceptions, so the log would only repeat them
ort.set_default_logger_severity(_FATAL)


def quiet_options() -> ort.SessionOptions:
    options = ort.SessionOptions()
    options.log_severity_level = _FATAL
    # Idle threads would spin against the ones that read and blend.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return options
