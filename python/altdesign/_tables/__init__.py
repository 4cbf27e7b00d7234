"""Tables of runs: read from whatever users have, and written so that text stays text."""

from altdesign._tables.columns import Columns, decode, encode, read_table, text_levels
from altdesign._tables.write import check_table_path, check_writable, write_atomically, write_table

__all__ = [
    "Columns",
    "check_table_path",
    "check_writable",
    "decode",
    "encode",
    "read_table",
    "text_levels",
    "write_atomically",
    "write_table",
]
