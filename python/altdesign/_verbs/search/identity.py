"""Digests by which a checkpoint recognises its problem and its settings, in any process and any version.

A problem is known by the keys and values of its problem file. So its digest does not depend on the names
of Python classes, on the order of their fields, or on a key that is added later and left at its default.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from typing import Any

from altdesign._problem.models import Model
from altdesign._problem.priors import Prior
from altdesign._problem.spec import Spec
from altdesign._problem.stored_table import Table


def digest(value: object, describe_part: Callable[[Spec], object] | None = None) -> str:
    """The SHA-256 of the value as JSON, where `describe_part` gives the form of each part of a problem."""

    def to_json(item: Any) -> object:
        if isinstance(item, Spec):
            return (describe_part or _file_keys)(item)
        if isinstance(item, Table):
            return item.columns
        if hasattr(item, "tolist"):
            return item.tolist()
        # A user's function is known by its name, as nothing else about it is the same in every process.
        return getattr(item, "__qualname__", type(item).__qualname__)

    return hashlib.sha256(json.dumps(value, default=to_json).encode()).hexdigest()


def _file_keys(part: Spec) -> dict[str, Any]:
    """The keys that differ from their defaults, and the word by which a file names the model or prior.

    These are sorted. The user's own names, such as the factors', keep their order, as it bears on the result.
    """
    keys = part._given()
    if isinstance(part, Model):
        keys["model"] = part.model
    elif isinstance(part, Prior):
        keys["prior"] = part._name
    return dict(sorted(keys.items()))
