"""JSON that every parser accepts."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

#: Whole numbers below this are exact as floats, and so in any reader of JSON.
EXACT_LIMIT = 2**53


def to_json(value: Any) -> str:
    """JSON has no infinity: it is written "Infinity", which `float` and JavaScript's `Number` both read."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def exact_in_json(number: int) -> int | str:
    """A whole number that JavaScript or R would round is written as its digits in quotes."""
    return number if number < EXACT_LIMIT else str(number)


def from_exact(value: Any) -> Any:
    """The inverse of `exact_in_json`, up to 64 bits. Any other value is left as it is."""
    is_digits = isinstance(value, str) and re.fullmatch("[0-9]{16,20}", value)
    return int(value) if is_digits else value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value
