"""What a spreadsheet shows for a number, given the cell's format."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

# Quoted or escaped text, padding, and colours or conditions in brackets: none changes the digits.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_DIGITS = re.compile(r"[0#?][0#?,]*(?:\.([0#?]*))?(,*)")
_LONGEST_FORMAT = 255


class Display(NamedTuple):
    #: 100 for a percentage, and 0.001 for a number shown in thousands.
    scale: float = 1
    #: None where the format does not round to a fixed place.
    decimals: int | None = None
    is_date: bool = False
    is_duration: bool = False

    def scaled(self, value: float) -> float:
        """0.07 as a percentage is 7, and not 7.000000000000001."""
        return value if self.scale == 1 else float(f"{value * self.scale:.15g}")

    def shown(self, value: float) -> float:
        return self.scaled(value) if self.decimals is None else round(self.scaled(value), self.decimals)

    def text(self, value: float) -> str:
        digits = (
            f"{self.scaled(value):g}" if self.decimals is None else f"{self.scaled(value):.{self.decimals}f}"
        )
        return digits + "%" * (self.scale > 1)

    def as_date(self, value: float, *, counts_from_1904: bool) -> Any:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        try:
            return from_excel(value, MAC_EPOCH if counts_from_1904 else WINDOWS_EPOCH, self.is_duration)
        except (OverflowError, ValueError):
            return "#VALUE!"


@lru_cache(maxsize=256)
def display_of(code: str) -> Display:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    code = code[:_LONGEST_FORMAT]
    if is_date_format(code):
        return Display(is_date=True, is_duration=is_timedelta_format(code))
    # Later sections are for negative numbers and for zero, and nearly always have the same digits.
    plain = _LITERAL.sub("", code).partition(";")[0]
    scale = 100.0 if "%" in plain else 1.0
    digits = _DIGITS.search(plain)
    if not digits or re.search("[Ee][+-]|/", plain):
        return Display(scale)
    thousands = len(digits[0]) - len(digits[0].rstrip(","))
    return Display(scale / 1000 ** min(thousands, 4), len(digits[1] or ""))
