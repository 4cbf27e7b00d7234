"""The envelope of a saved result, which readers of problems and of designs must also recognise."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from altdesign._core import __version__
from altdesign._errors import ProblemError

from .writing import PathLike

FORMAT = "altdesign result"
FORMAT_VERSION = 1


def is_record(keys: object) -> bool:
    return isinstance(keys, dict) and keys.get("format") == FORMAT


def read_record(path: PathLike) -> dict[str, Any]:
    """The keys of a saved result, once its format and version are checked."""
    try:
        record: dict[str, Any] = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise ProblemError(
            f"{path} cannot be read: {error.strerror}. Check the path.", code="unreadable_file"
        ) from None
    except TypeError:
        raise ProblemError(f"expected the path of a saved result, but got {path!r}.") from None
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"{path} is not JSON, or is damaged ({error}).", code="unreadable_file") from None
    return checked_record(record, path)


def checked_record(keys: Any, path: PathLike) -> dict[str, Any]:
    """What was parsed from that path, if it is a saved result of a known version."""
    record: dict[str, Any] = keys
    if not is_record(record):
        raise ProblemError(
            f"{path} is not a saved result. A problem file is read by load_problem.", code="unreadable_file"
        )
    if record.get("format_version") != FORMAT_VERSION:
        raise ProblemError(
            f"{path} has format version {record.get('format_version')}, but altdesign {__version__} reads "
            f"version {FORMAT_VERSION}. Upgrade altdesign.",
            code="unreadable_file",
        )
    return record
