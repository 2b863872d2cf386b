"""Whether int8 pays on this CPU."""

from numpy._core._multiarray_umath import __cpu_features__


def int8_is_worthwhile() -> bool:
    """ONNX Runtime has fast int8 kernels for AVX2 and later, and for Arm's dot product.

    The answer comes from the CPU's features and not from a timing, so that a resumed run cannot
    choose otherwise. Our int8 graphs have 7-bit weights, and so are right also without VNNI.
    """
    return any(__cpu_features__.get(feature) for feature in ("AVX2", "ASIMDDP"))
