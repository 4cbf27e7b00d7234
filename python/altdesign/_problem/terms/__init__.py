"""The terms of linear models: from a formula to named columns."""

from .columns import columns_of, matching, plain_name
from .formula import check_terms

__all__ = ["check_terms", "columns_of", "matching", "plain_name"]
