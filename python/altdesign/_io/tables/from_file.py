"""Opens the file of a table, and tells its format from its content and not from its name."""

import itertools
import json
import re
from collections.abc import Sequence
from pathlib import Path

from altdesign import _limits
from altdesign._errors import ProblemError
from altdesign._io.encodings import marked_encoding
from altdesign._io.result_file import checked_record, read_record

from .cells import Cells, Wanted
from .from_html import read_html
from .from_memory import take_cells
from .from_text import read_text
from .from_workbook import read_workbook
from .xlsx import MEGABYTE, SAVE_AS, check_size

# What Windows, and older systems, save text as when it is not Unicode.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac-roman", "cp850"),
)
_ZIP_SIGNATURE = b"PK\x03\x04"
# The first bytes of formats that are not read.
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF file",
}
_HTML = re.compile(r"\s*<(?:!doctype html|html|table|meta|div|p>|head|body)", re.IGNORECASE)
_JSON_OBJECT = re.compile(r'\s*\{\s*"')


def read_cells(path: Path, wanted: Wanted) -> Cells:
    """The columns of a text file, a workbook, a web page or a saved result."""
    origin = wanted.origin
    if path.suffix.lower() == ".json":
        return take_cells(read_record(path).get("design", {}), wanted)
    try:
        with path.expanduser().open("rb") as file:
            # In pieces, and only just past the limit, since a device or a pipe may never end.
            pieces = iter(lambda: file.read(MEGABYTE), b"")
            data = b"".join(itertools.islice(pieces, _limits.TABLE_BYTES // MEGABYTE + 1))
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(
            f"{origin} cannot be read: {reason}. Check the path.", code="unreadable_file"
        ) from None
    check_size(len(data), origin)
    if data.startswith(_ZIP_SIGNATURE):
        return read_workbook(data, wanted)
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise ProblemError(f"{origin} is {kind}. {SAVE_AS}", code="unreadable_file")
    labels = [label for levels in wanted.levels.values() for label in levels]
    text = _decode(data, [*wanted.names, *labels], origin)
    if _JSON_OBJECT.match(text):
        try:
            keys = json.loads(text)
        except (ValueError, RecursionError):
            keys = None
        return take_cells(checked_record(keys, path).get("design", {}), wanted)
    return read_html(text, wanted) if _HTML.match(text) else read_text(text, wanted)


def _decode(data: bytes, expected: Sequence[str], origin: str) -> str:
    """Text without a mark that is not UTF-8 takes the code page that spells the most `expected` words."""
    known = marked_encoding(data)
    if known is None and 10 * data[:200].count(0) > len(data[:200]):
        # In UTF-16, every other byte of plain text is zero.
        known = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    words = [word for word in expected if not word.isascii()][:100]
    head = data[: 2**16]

    def misspelt(code_page: str) -> int:
        text = head.decode(code_page, "replace").casefold() if words else ""
        return sum(word.casefold() not in text for word in words)

    for encoding in [known] if known else ["utf-8", *sorted(_CODE_PAGES, key=misspelt)]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise ProblemError(f"{origin} is neither text nor an xlsx workbook. {SAVE_AS}", code="unreadable_file")
