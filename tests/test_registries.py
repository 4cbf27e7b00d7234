"""A loss or a family is one file and a line of registration: nothing else in the package names it."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest

import altdesign as ad
from altdesign._problem.families import FAMILIES
from altdesign._problem.families.support import COUNTS, POSITIVE, REAL, Support
from altdesign._problem.losses import LOSSES

UP_TO_FIVE = Support("counts", largest=5)


@pytest.mark.parametrize(("folder", "names"), [("losses", LOSSES), ("families", FAMILIES)])
def test_no_other_module_singles_one_out(folder, names):
    # These words have other meanings too: a kind of model, a prior, and an attribute of a NumPy seed.
    names = set(names) - {"custom", "gamma", "entropy"}
    for file in Path(ad.__file__).parent.rglob("*.py"):
        if file.parent.name != folder:
            nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
            assert not names & {node.value for node in nodes if isinstance(node, ast.Constant)}, file


@pytest.mark.parametrize(
    ("support", "included", "excluded_values"),
    [
        (REAL, [REAL, POSITIVE, COUNTS, UP_TO_FIVE], []),
        (POSITIVE, [POSITIVE], [-1, 0]),
        (COUNTS, [COUNTS, UP_TO_FIVE], [-1, math.pi]),
        (UP_TO_FIVE, [UP_TO_FIVE], [-1, math.pi, 6]),
    ],
)
def test_supports(support, included, excluded_values):
    assert list(filter(support.includes, [REAL, POSITIVE, COUNTS, UP_TO_FIVE])) == included
    assert Support.covering(included[::-1]) == support
    values = np.array([-1, 0, math.pi, 5, 6])
    assert values[support.excludes(values)].tolist() == excluded_values
