"""Tables of runs: read from whatever users have, and written so that text stays text."""

from .columns import Columns, decode, encode, read_table
from .write import PathLike, check_table_path, check_writable, write_atomically, write_table

__all__ = [
    "Columns",
    "PathLike",
    "check_table_path",
    "check_writable",
    "decode",
    "encode",
    "read_table",
    "write_atomically",
    "write_table",
]
