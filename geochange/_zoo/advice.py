"""Which shipped model would suit a run better than the one that it uses."""

from geochange._zoo.lineage import is_shipped
from geochange._zoo.model import Model

_LARGE = {
    "changestar2-buildings": "changestar2-large",
    "changestar2-open": "changestar2-large-open",
}
_COMMERCIAL = {
    "changestar2-buildings": "changestar2-open",
    "changestar2-large": "changestar2-large-open",
}
_MOST_CPU_PIXELS = 10**8  # a quarter of an hour of one core, for a large model


def better_model(model: Model | None, pixels: int, device: str) -> str | None:
    """One line of advice for a run over `pixels` on `device`, if there is any."""
    if model is None or not is_shipped(model):
        return None
    name, parts = model.card.name, []
    if name in _LARGE and (device != "cpu" or pixels <= _MOST_CPU_PIXELS):
        parts.append(f"--model {_LARGE[name]} is more accurate, and much slower")
        name = _LARGE[name]
    if name in _COMMERCIAL:
        parts.append(f"commercial use needs --model {_COMMERCIAL[name]}")
    line = "; ".join(parts)
    return f"{line[0].upper()}{line[1:]}." if line else None
