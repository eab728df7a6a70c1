"""Conversion of results to the types that JSON can hold."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Convert nested results to dicts, lists, texts and Python numbers. NaN and infinity become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        is_integer_or_bool = value.dtype.kind in "iub"
        if is_integer_or_bool or (value.dtype.kind == "f" and np.isfinite(value).all()):
            return value.tolist()  # no element needs a look of its own
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Path):
        return str(value)
    return value
