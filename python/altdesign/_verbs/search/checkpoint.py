"""A search's state on disk: versioned JSON with a checksum, replaced in one step."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from altdesign._core import Search, __version__
from altdesign._errors import ProblemError
from altdesign._io.writing import PathLike, check_writable, write_atomically
from altdesign._problem import Problem
from altdesign._problem.spec import Spec
from altdesign._problem.stored_table import Table

_FORMAT = "altdesign checkpoint"
_FORMAT_VERSION = 1
_FIX = "Delete it to begin again, or give another path."


@dataclass
class Journey:
    """A search and its history, which is all that a checkpoint holds."""

    search: Search
    seed: int
    seconds: float = 0.0
    trace: list[tuple[int, float, float]] = field(default_factory=list)


class Checkpoint:
    """A file that belongs to one problem and one set of the keywords that decide the result."""

    def __init__(self, path: PathLike, problem: Problem, settings: Mapping[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ProblemError(f"expected a path, but got {path!r}.", "checkpoint")
        check_writable(path)
        self._path = Path(path).expanduser()
        self._identity = {key: _digest(value) for key, value in {"problem": problem, **settings}.items()}

    def save(self, journey: Journey) -> None:
        content = {
            "identity": self._identity,
            "seed": journey.seed,
            "seconds": journey.seconds,
            "trace": journey.trace,
            "search": journey.search.state(),
        }
        record = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "version": __version__}
        write_atomically(self._path, json.dumps({**record, "checksum": _digest(content), "content": content}))

    def load(self, seed: int | None) -> Journey | None:
        """The saved search, or None if nothing is saved yet. Without a seed, any seed will do."""
        if not self._path.is_file() or not self._path.stat().st_size:
            return None
        content = self._read()
        differing = [key for key, digest in self._identity.items() if content["identity"].get(key) != digest]
        if seed is not None and seed != content["seed"]:
            differing.append("rng")
        if differing:
            raise self._refusal(f"belongs to a search with another {' and '.join(differing)}")
        trace = [(count, seconds, loss) for count, seconds, loss in content["trace"]]
        return Journey(Search.restore(content["search"]), content["seed"], content["seconds"], trace)

    def _read(self) -> Any:
        try:
            record = json.loads(self._path.read_bytes())
        except OSError as error:
            raise self._refusal(f"cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError):
            raise self._refusal("is damaged, or is not a checkpoint") from None
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise self._refusal("is not a checkpoint")
        if (version := record.get("format_version")) != _FORMAT_VERSION:
            raise self._refusal(f"has format version {version}, but this altdesign reads {_FORMAT_VERSION}")
        if record.get("checksum") != _digest(record.get("content")):
            raise self._refusal("is damaged: its checksum does not match")
        return record["content"]

    def _refusal(self, reason: str) -> ProblemError:
        return ProblemError(f"{self._path} {reason}. {_FIX}", "checkpoint")


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_stand_in).encode()).hexdigest()


def _stand_in(value: Any) -> object:
    """What makes two problems equal, without the keys that only spell out a default."""
    if isinstance(value, Spec):
        return [type(value).__name__, value._given()]
    if isinstance(value, Table):
        return value.columns
    if hasattr(value, "tolist"):
        return value.tolist()
    # A user's function is known by its name, as nothing else about it is the same in every process.
    return getattr(value, "__qualname__", type(value).__qualname__)
