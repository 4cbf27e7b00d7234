"""Any bytes give a result or a ProblemError, quickly and in bounded memory.

For a longer run: FUZZ_EXAMPLES=20000 pytest tests/test_fuzzing.py
"""

import os
import time
import tracemalloc
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_table_layouts import OVEN, PLAIN, PRINTED, SEPARATED, as_workbook, formatted, rewritten

import altdesign as ad
from altdesign._problem.factor_columns import encode, read_table

pytestmark = pytest.mark.filterwarnings("ignore::altdesign.DesignWarning", "error::RuntimeWarning")
fuzzed = settings(
    derandomize="FUZZ_EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 100)),
)
# Of processor time. The slowest input takes about a tenth of this.
SECONDS = 5

TABLES = [*(text for text, _ in SEPARATED.values()), *PRINTED.values()]
TABLE_PIECES = [
    *',;\t| "\n\r#-=:.{<\0\ufeff\u2502²',
    *["  ", "Heat", "Hold", "Mean", "replicates", "block", "EVID", "n", "NA", "1,250", "1e308", "9" * 400],
    *["<td colspan=99>", "<tr>", "<table>", "# Adaptation terminated", "Expected loss (", "TABLE NO. 1"],
]
XML_PIECES = [
    "",
    "0",
    "-1",
    "1e999",
    "nan",
    "9" * 400,
    "XFD9",
    "A1:B9",
    "s",
    "b",
    "d",
    "0%",
    "[h]",
    "0" + "," * 300,
]
EXPRESSION_PIECES = [
    *"xab()[],.+-*/^%<>=!&|~:`'\"#\\ \n\0019é²",
    *["**", "==", " and ", " or ", " not ", " in ", " if ", " else ", "lambda", "1e308", "9" * 400, "1j"],
    *["exp(", "log(", "min(", "I(", "C(", "poly(", "uniform(", "normal(", "sd=", "g", "'p'", "_0_", "None"],
]
FACTOR_SETS = [OVEN, {"Heat": OVEN["Heat"]}, {"Heat": ad.Levels(["40", "80"]), "Hold": OVEN["Hold"]}]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzzing") / "input"


@contextmanager
def result_or_refusal():
    start = time.process_time()
    with suppress(ad.ProblemError):
        yield
    assert time.process_time() - start < SECONDS


def read(path, data, factors=OVEN, where=None):
    path.write_bytes(data)
    with result_or_refusal():
        runs = encode(
            read_table({"path": path, "where": where}, factors, what="design", extra=["block"]), factors
        )
        assert len(runs)
        assert np.isfinite(runs).all()


@st.composite
def damaged(draw, texts, pieces):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(st.sampled_from(pieces)) + text[start + draw(st.integers(0, 6)) :]
    return text


def joined(pieces):
    return st.lists(st.sampled_from(pieces), max_size=16).map("".join)


@fuzzed
@given(
    st.binary() | (damaged(TABLES, TABLE_PIECES) | joined(TABLE_PIECES)).map(str.encode),
    st.sampled_from(FACTOR_SETS),
)
def test_text_tables(path, data, factors):
    read(path, data, factors)


WORKBOOK = as_workbook(PLAIN + "5,=B2,20", formatted("0.0%"))
XML_TARGETS = [
    b"(?<=<v>)[^<]*",
    b'(?<= r=")[^"]*',
    b'(?<= t=")[^"]*',
    b'(?<= s=")[^"]*',
    b'(?<=Code=")[^"]*',
    b'(?<=Id=")[^"]*',
]


@fuzzed
@given(st.dictionaries(st.sampled_from(XML_TARGETS), st.sampled_from(XML_PIECES).map(str.encode), max_size=2))
def test_workbooks(path, changes):
    read(path, rewritten(WORKBOOK, changes), {"Run": ad.Range(0, 500), **OVEN})


PROBLEMS = [file.read_text() for file in sorted(Path(__file__).with_name("tables").glob("[eor]*.toml"))]


@fuzzed
@given(st.binary() | damaged(PROBLEMS, [*EXPRESSION_PIECES, "{", "}", "path", "inf"]).map(str.encode))
def test_problem_files_and_saved_results(path, data):
    path.write_bytes(data)
    for load in (ad.load_problem, ad.load_result):
        with result_or_refusal():
            load(path)


def use_everywhere(text, path):
    keys = {"factors": {"x": (1, 2), "b": (0, 1), "g": ["p", "q"]}, "runs": 4, "loss": "D"}
    for make in (
        lambda: ad.Problem(**keys, fitted=ad.LinearModel("linear"), constraints=text),
        lambda: ad.Problem(**keys, fitted=ad.LinearModel(text)),
        lambda: ad.Problem(**keys, fitted=ad.NonlinearModel(text, priors={"a": 1})),
        lambda: ad.NonlinearModel("a * x", priors={"a": text}),
    ):
        with result_or_refusal():
            make()
    read(path, b"x,a,b,g\n1,.,2,p\n2,3,TRUE,q\n", {"x": ad.Range(1, 2)}, text)


EXPRESSIONS = ["a * exp(-x / 2)", "x <= 1.5 or g == 'p'", "(x + b + g)^2 + I(x**2)", "normal(mean=0, sd=1)"]


@fuzzed
@given(st.text() | joined(EXPRESSION_PIECES) | damaged(EXPRESSIONS, EXPRESSION_PIECES))
def test_expressions(path, text):
    use_everywhere(text, path)


SIZE = 30_000
LARGE_TABLES = {
    "a wide header over short rows": "Heat,Hold" + ",a" * SIZE + "\n" + "40,10\n" * SIZE,
    "the same between spaces": "Heat Hold" + " a" * SIZE + "\n" + " 40  10\n" * (SIZE // 10),
    "one long cell": "Heat,Hold\n" + "1" * 10 * SIZE,
    "spaces in a header": "Heat" + " " * SIZE + "(" * SIZE,
    "brackets in a header": "a (" * SIZE,
    "open tags": "<table><tr>" + "<td " * SIZE,
    "nested JSON": '{"a":' * SIZE,
    "quotes": "Heat,Hold\n" + '"\n' * SIZE,
    "a long note": PLAIN + "\n" + "a" * 3 * SIZE,
    "warm-ups": PLAIN + "5,40,10,1\n# Adaptation terminated\n" * (SIZE // 10),
}


@pytest.mark.parametrize("name", LARGE_TABLES)
def test_tables_that_invite_quadratic_work(path, name):
    read(path, LARGE_TABLES[name].encode())


@pytest.mark.parametrize(
    "text",
    [
        "(" * 9000,
        "-" * 9000 + "x",
        "x" + "**x" * 3000,
        "9**9**9**9",
        "'\\" * 20_000,
        "(x+b)" + "*(x+b)" * 1000,
        "x<" * 3000 + "x",
    ],
    ids=lambda text: text[:8],
)
def test_expressions_that_invite_it(path, text):
    use_everywhere(text, path)


def test_a_long_condition_on_many_rows_takes_little_memory(path):
    tracemalloc.start()
    read(path, b"x\n" + b"1\n" * 20_000, {"x": ad.Range(1, 2)}, "x" + " + x" * 2000 + " > 0")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # All its steps for all the rows at once would take 320 MB.
    assert peak < 60e6
