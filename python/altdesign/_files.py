"""Problem files: TOML or JSON, read as data and never run."""

from __future__ import annotations

import codecs
import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from . import _limits
from ._errors import ProblemError, closest
from ._problem import Problem
from ._spec import shown

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Reads a problem file, in TOML or JSON. Paths inside it are relative to the file."""
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(
            f"expected the path of a problem file, but got {shown(path)}. For a dict, use Problem.from_dict."
        )
    file = Path(os.path.expanduser(path))
    keys = _parse(_decode(_read(file), file), file)
    if isinstance(keys, dict):
        _anchor(keys, ("candidates", "existing"), file.parent)
        _anchor_draws(keys, file.parent)
    return Problem.from_dict(keys)


def _read(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(_limits.FILE_BYTES + 1)
    except FileNotFoundError:
        similar = closest(file.name, sorted(other.name for other in file.parent.glob("*.toml")))
        advice = f"Did you mean {similar!r}?" if similar else "Check the path."
        raise ProblemError(f"there is no file {file}. {advice}") from None
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read {shown(str(file))}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > _limits.FILE_BYTES:
        raise ProblemError(
            f"{file} is larger than the limit of {_limits.FILE_BYTES // 10**6} MB. "
            "Keep large tables in files of their own."
        )
    return data


def _decode(data: bytes, file: Path) -> str:
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1] or [
        "utf-8-sig",
        "cp1252",
    ]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ProblemError(f"{file} is not a text file. A problem file is TOML or JSON, saved as UTF-8.")


def _parse(text: str, file: Path) -> Any:
    is_json = file.suffix.lower() == ".json" or text.lstrip().startswith("{")
    if not text.strip():
        raise ProblemError(f"{file} is empty. A problem needs factors, runs, fitted and loss.")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise ProblemError(f"{file} is nested too deeply to be a problem file.") from None
    except ValueError as error:
        kind, advice = ("JSON", "") if is_json else ("TOML", _toml_advice(text, str(error)))
        raise ProblemError(f"{file} is not valid {kind}: {error}. {advice}".strip()) from None


def _toml_advice(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return "Use straight quotes, not curly ones."
    if "\\" in line:
        return "Write a path with / or in 'single quotes'."
    if "Invalid value" in message:
        return 'Text, priors included, goes in "quotes", and numbers look like 0.5.'
    if re.search("key|table declaration|Invalid statement", message) and not line.rstrip().endswith(
        (",", "{")
    ):
        return 'Write key = value, and put a name with spaces or accents in "quotes".'
    if re.search(r"\d,\d", line):
        return "Write decimals with a point."
    return "A table in { } must fit on one line." if line.count("{") > line.count("}") else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {shown(key)} appears twice")
        table[key] = value
    return table


def _anchor(table: dict[str, Any], keys: tuple[str, ...], folder: Path) -> None:
    for key in keys:
        if isinstance(table.get(key), str):
            table[key] = folder / table[key]


def _anchor_draws(keys: dict[str, Any], folder: Path) -> None:
    """Tables of draws sit two levels below `priors`, at any depth of averages."""
    pending = [keys]
    while pending:
        table = pending.pop()
        pending += [value for value in table.values() if isinstance(value, dict)]
        priors = table.get("priors")
        for prior in priors.values() if isinstance(priors, dict) else ():
            if isinstance(prior, dict):
                _anchor(prior, ("draws",), folder)
