"""Signed integers of 1 to 4 bytes, in either byte order ("<" or ">")."""

import numpy as np

from obsdeck.basics._types import Array


def from_bytes(data: bytes | Array, width: int, order: str) -> Array:
    """Read integers of `width` bytes each as int32."""
    if width != 3:
        return np.frombuffer(data, f"{order}i{width}").astype(np.int32)
    # NumPy has no 24-bit type. Each value goes into the high bytes of a word, and is shifted down with its sign.
    triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
    words = np.zeros((len(triples), 4), np.uint8)
    high_bytes = slice(1, 4) if order == "<" else slice(0, 3)
    words[:, high_bytes] = triples
    return np.asarray(words.view(f"{order}i4")[:, 0] >> 8, np.int32)


def to_bytes(values: Array, width: int, order: str) -> bytes:
    """Write the low `width` bytes of each value."""
    words = values.astype(f"{order}i4").view(np.uint8).reshape(-1, 4)
    low_bytes = slice(0, width) if order == "<" else slice(4 - width, 4)
    return words[:, low_bytes].tobytes()
