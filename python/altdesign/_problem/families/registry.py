"""Every family. Importing one here registers it, in the order that messages and the schema show."""

# ruff: noqa: F401, I001
from typing import TYPE_CHECKING, Literal, TypeAlias

from .definition import Family

from .binomial import BINOMIAL
from .poisson import POISSON
from .gamma import GAMMA

FAMILIES = {item.name: item for item in list(globals().values()) if isinstance(item, Family)}

# Validation and the schema read these types. A type checker cannot evaluate them.
if TYPE_CHECKING:
    FamilyName: TypeAlias = str
    LinkName: TypeAlias = str
else:
    FamilyName = Literal[tuple(FAMILIES)]
    LinkName = Literal[tuple(name for family in FAMILIES.values() for name in family.link_names)]
