"""Writes files whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from altdesign._errors import ProblemError

PathLike = str | os.PathLike[str]


def cannot_write(path: PathLike, reason: object) -> ProblemError:
    return ProblemError(
        f"Cannot write {os.fspath(path)}: {reason}. Choose another path.", code="unwritable_file"
    )


def _is_stream(path: Path) -> bool:
    """A pipe or a terminal is written to, never replaced."""
    return path.is_fifo() or path.is_char_device()


def _draft_beside(target: Path) -> Path:
    """A temporary name in the same folder, from which a rename is atomic."""
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")


def check_writable(path: PathLike) -> None:
    """Refuses a path that `write_atomically` would fail on, and changes nothing."""
    try:
        target = Path(path).expanduser()
        if _is_stream(target):
            return
        target = target.resolve()
        if target.is_dir():
            raise cannot_write(path, "it is a folder")
        if not target.parent.is_dir():
            raise cannot_write(path, f"the folder {target.parent} does not exist")
        if target.exists():
            target.open("ab").close()
        draft = _draft_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except (OSError, ValueError) as error:
        raise cannot_write(path, getattr(error, "strerror", error)) from None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replaces a file in one step, so that a failure leaves the earlier one as it was."""
    check_writable(path)
    data = content.encode() if isinstance(content, str) else content
    target = Path(path).expanduser()
    try:
        if _is_stream(target):
            target.write_bytes(data)
            return
        target = target.resolve()
        draft = _draft_beside(target)
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error.strerror) from None
