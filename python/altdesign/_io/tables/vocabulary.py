"""What statistical programs, and people, write in the headers and margins of a table."""

import re
from functools import lru_cache
from typing import Literal

from .cells import loosely

#: What a column may say about the runs, besides their settings.
Role = Literal["block", "existing", "group", "count", "exclusion", "event"]

# Minitab and R's DoE.base write Blocks, Design-Expert Block or Blk, and JMP Block or Random Block.
_BLOCK = r"(?:random)?(?:blocks?|blk|blocs?|bloques?|blocco|blocos?|blok|blöcke)(?:no|nr|num|number|id|ccd)?"
_ROLES: dict[Role, str] = {
    "block": _BLOCK,
    "existing": "existing",
    "group": r".*block.*|(?:wholeplots?|subplots?|wp|batch|days?|plates?|lot|group|session)(?:no|id)?",
    # JMP writes Freq, AlgDesign Rep.., dplyr n and pandas count.
    "count": "freq(?:uency)?|n|counts?|n?reps|rep|replications|repeats|"
    "n(?:o|oof|umberof)?(?:replicates|runs)",
    "exclusion": "excluded?|included?|ignored?|omit|omitted|rowstatus",
    # NONMEM's event records, and the iterations of its estimates.
    "event": "evid|mdv|amt|dv|iteration",
}
_ROLE = re.compile("|".join(f"(?P<{role}>{pattern})" for role, pattern in _ROLES.items()))
_RUN_NUMBER = re.compile("(?:run|std|standard|trial|obs|row|sample|exp)?(?:order|no|nr|number|id|index)?")

_SIMPLE_UNIT = (
    r"(?:[kmcdnpμu]?(?:g|l|m|mol|s|pa|w|v|hz|j|n|bar|u|iu)|a|ma|%|°? ?[cfk]|deg(?:rees?)?\.? ?[cfk]?|°|"
    r"celsius|kelvin|sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?|weeks?|months?|years?|rpm|psi|atm|"
    r"pp[mb]|percent|in|ft|lb|oz|gal|grams?|eq|equiv|wt|vol|mol|units?|fraction)\.?(?:\^?-?[1-3])?"
)
# This and `_SUMMARY` are slow to compile, so they wait for their first use.
_UNIT = rf"(?:1/)?{_SIMPLE_UNIT}(?:(?:[/ ·*]|(?<=%)|(?=%)){_SIMPLE_UNIT}){{0,3}}"
# A unit in brackets, or a column's type as R, polars and DuckDB print it.
_NOTATION = re.compile(
    r"\([^()]+\)|\[[^\[\]]+\]|<[a-z]+>|(?:[iuf]|int|float)(?:8|16|32|64)|str|double|varchar"
)

_SUMMARY = (
    r"(?:(?:grand|overall|column|block \w+) )?"
    r"(?:means?|averages?|avg|(?:sub ?)?totals?|sums?|median|min(?:imum)?|max(?:imum)?|range|count|n|"
    r"s\.? ?[de]|sem|(?:st|std|standard)\.? ?(?:dev|deviation|err|error)|std|var|variance|cv|rsd|"
    r"mittel(?:wert)?|durchschnitt|summe|gesamt|moyenne|somme|media|média|promedio|suma|soma|totale|"
    r"gemiddelde|totaal|среднее|итого|сумма|平均|合計|合计)"
    r"\.?(?: ?\(.*\))? ?[:=]?"
)
# These may as well describe a run, or name a sample or a site.
_VAGUE_SUMMARY = re.compile(r"min|max|media$|range|var$|std$|count|sem$|[a-z.]{0,2}$")
_LONGEST_WORD = 60


@lru_cache(maxsize=256)
def role_of(header: str) -> Role | None:
    found = _ROLE.fullmatch(_letters(header))
    return next((role for role in _ROLES if found and found[role]), None)


def numbers_runs(header: str) -> bool:
    return _RUN_NUMBER.fullmatch(_letters(header)) is not None


def _letters(header: str) -> str:
    return re.sub(r"[\W_]", "", loosely(header[:_LONGEST_WORD]))


def is_unit(text: str) -> bool:
    plain = loosely(text[:_LONGEST_WORD])
    return bool(_NOTATION.fullmatch(plain) or re.fullmatch(_UNIT, plain))


def is_summary(cell: object) -> bool:
    """Whether the cell labels a row of statistics, as `Mean` and `Total:` do."""
    return isinstance(cell, str) and len(cell) <= _LONGEST_WORD and _is_summary_word(cell)


@lru_cache(maxsize=1024)
def _is_summary_word(text: str) -> bool:
    return re.fullmatch(_SUMMARY, loosely(text).strip("*# ")) is not None


def is_clear_summary(cell: object) -> bool:
    return is_summary(cell) and not _VAGUE_SUMMARY.match(loosely(str(cell)))
