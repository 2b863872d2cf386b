"""Whether int8 pays on this CPU."""


def int8_is_worthwhile() -> bool:
    return False
