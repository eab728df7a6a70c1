"""Signed integers of 1 to 4 bytes, in either byte order ("<" or ">")."""

import numpy as np

from obsdeck._types import Array


def from_bytes(data: bytes | Array, width: int, order: str) -> Array:
    if width != 3:
        return np.frombuffer(data, f"{order}i{width}").astype(np.int32)
    triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
    words = np.zeros((len(triples), 4), np.uint8)
    words[:, slice(1, 4) if order == "<" else slice(0, 3)] = triples
    return np.asarray(words.view(f"{order}i4")[:, 0] >> 8, np.int32)


def to_bytes(values: Array, width: int, order: str) -> bytes:
    """Keeps the low `width` bytes of each value."""
    words = values.astype(f"{order}i4").view(np.uint8).reshape(-1, 4)
    return (words[:, :width] if order == "<" else words[:, 4 - width :]).tobytes()
