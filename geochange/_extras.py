"""Optional dependencies."""

import importlib.util

from geochange._errors import InputError


def require(module: str, extra: str, purpose: str) -> None:
    """Refuse `purpose`, with the remedy, if `module` is not installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the package {module}. Install geochange with its '{extra}' extra: "
            f'in its source folder, pip install ".[{extra}]".'
        )


def require_training(purpose: str) -> None:
    for module in ("torch", "cv2", "onnx"):
        require(module, "torch", purpose)
