"""Tables are read as they were meant, written so that they come back unchanged, or refused clearly."""

import io
import os
import re
import stat

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from altdesign import Levels, ProblemError, Range
from altdesign._io.tables.to_file import write_table
from altdesign._io.writing import write_atomically
from altdesign._problem.factor_columns import decode, encode, read_table

FACTORS = {"Flow rate": Range(0, 2000), "sél": Levels(["None", "NA", "salt, fine"])}
CLEAN = {"Flow rate": [0.2, 0.4, 1500.0], "sél": ["None", "salt, fine", "NA"]}
COMMAS = 'Flow rate,sél\n0.2,None\n0.4,"salt, fine"\n1500,NA\n'
SEMICOLONS = "Flow rate;sél\r\n0,2;None\r\n0,4;salt, fine\r\n1500;NA\r\n"
X = {"x": Range(0, 5000)}
XY = {"x": Range(0, 5000), "y": Range(-1, 1)}


def read(source, factors=FACTORS, **options):
    columns = read_table(source, factors, what="design", **options)
    return {name: list(column) for name, column in columns.items()}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "runs.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


SAVED_FORMS = {
    "commas": COMMAS,
    **{
        encoding: SEMICOLONS.encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
    },
    "tabs": SEMICOLONS.replace(";", "\t"),
    "bars": SEMICOLONS.replace(";", " | "),
    "spaces": '"Flow rate"  sél\n  0.2  None\n  0.4  "salt, fine"\n 1500  NA\n',
    "old line ends": COMMAS.replace("\n", "\r"),
    "titles": "sep=;\nFlow rate, by sél;\n\n" + SEMICOLONS,
    "empty rows": SEMICOLONS.replace("\r\n", "\r\n;\r\n\r\n"),
    "loose headers": COMMAS.replace("Flow rate,sél", " FLOW_RATE (ml/min) , Se\u0301l "),
    "loose labels": COMMAS.replace("None", " none "),
    "other columns": ',sél,y,Flow rate\n0,None,,0.2\n1,"salt, fine",7,0.4\n2,NA,"a\nb",1500\n',
    "grouped by points": SEMICOLONS.replace("1500", "1.500"),
    "grouped by spaces": SEMICOLONS.replace("1500", "1\u202f500,0"),
    "grouped by commas": COMMAS.replace("1500", '"1,500"'),
    "xlsx": workbook(
        [["Read me"]],
        [
            ["Title"],
            [],
            [None, "SÉL", "Flow rate"],
            [1, "None", 0.2],
            [],
            [2, "salt, fine", "0,4"],
            [3, "NA", 1500],
        ],
    ),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_file_gives_the_clean_table_however_it_was_saved(saved, form):
    assert read(saved(SAVED_FORMS[form])) == CLEAN


@pytest.mark.parametrize(
    "source",
    [
        CLEAN,
        pd.DataFrame(CLEAN).assign(notes=None).iloc[:, ::-1],
        pd.DataFrame(CLEAN).astype({"sél": "category", "Flow rate": "Float64"}),
        pd.DataFrame(pd.DataFrame(CLEAN).to_numpy()),
        pd.DataFrame(CLEAN).to_dict("records"),
        pd.DataFrame(CLEAN).to_records(),
        pl.DataFrame(CLEAN),
        pl.LazyFrame(CLEAN),
        list(zip(*CLEAN.values(), strict=True)),
        np.array([[0.2, 0], [0.4, 2], [1500, 1]]),
    ],
    ids=lambda source: type(source).__name__,
)
def test_tables_in_memory_give_the_clean_table(source):
    assert read(source) == CLEAN


def test_commas_in_a_single_column_are_decimal(saved):
    assert read(saved("x\n0,2\n\n12\n1,250\n"), X) == {"x": [0.2, 12, 1.25]}


def test_the_range_settles_what_the_file_does_not(saved):
    assert read(saved("x\n1,250\n"), {"x": Range(0, 10)}) == {"x": [1.25]}
    assert read(saved("x\n1,250\n"), {"x": Range(100, 2000)}) == {"x": [1250]}


def test_names_that_differ_only_in_case_stay_apart(saved):
    assert read(saved("t,T\n1,2\n"), {"T": Range(0, 5), "t": Range(0, 5)}) == {"T": [2], "t": [1]}


def test_a_row_like_the_header_is_a_run_where_it_can_be(saved):
    path = saved("A,B\n1,1\nA,B\n")
    assert read(path, dict.fromkeys("AB", Range(0, 1))) == {"A": [1], "B": [1]}
    assert read(path, dict.fromkeys("AB", Levels(["1", "A", "B"]))) == {"A": ["1", "A"], "B": ["1", "B"]}


def test_extra_columns_come_as_text_where_present():
    assert read({"x": [1, 2], "Block": [1.0, 2.0]}, X, extra=["block", "existing"])["block"] == ["1", "2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1,250;1\n", "row 2, column 'x': '1,250' could mean 1.25 or 1250"),
        ("Title\nx,y\n1,1\n\n2,\n", "row 5, column 'y': the value is missing"),
        ("x,y\n1,NaN\n", "row 2, column 'y': the value is missing"),
        ("x,y\n1,inf\n", "row 2, column 'y': 'inf' is not a finite number"),
        ("x,y\n20 mM,1\n", "row 2, column 'x': '20 mM' is not a finite number"),
        ("x,y\n0,2,0,4\n", "row 2: column 3 holds '0' but has no header"),
        ("x,y,x\n1,1,2\n", "columns 1 and 3 are both headed 'x'"),
        ("x,z\n1,1\n", "no column for 'y'; its headers are 'x', 'z'"),
        ('x,y,note\n1,1,"open\n2,0,lost\n', "quote"),
        ("x,y\n", "has no runs"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0", "Save it as CSV or xlsx"),
        (workbook([["x", "y"], [1, 1]])[:500], "not a readable xlsx"),
        (workbook([["x", "y"], [1, 1]], [["x", "y"], [2, 0]]), "both have the factors' columns"),
        (workbook([["x", "y"], [1, "=A2"]]), "row 2, column 'y': the formula '=A2' has no saved value"),
        (workbook([["x", "y"], [1, 1], ["=A2", "=B2"]]), "row 3, column 'x': the formula"),
        ('x\ty\tnote\n1\t1\t"\n2\t0\t"\n3\t0\tok\n', "row 2: a quoted cell runs on"),
    ],
    ids=lambda value: value if isinstance(value, str) else "binary",
)
def test_a_faulty_file_is_refused_with_its_row_and_column(saved, content, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        read(saved(content), XY)


def test_a_note_may_have_several_lines(saved):
    assert read(saved('x,y,note\n1,1,"cloudy,\nspun at 4 C"\n2,0,\n'), XY) == {"x": [1, 2], "y": [1, 0]}


def test_a_missing_value_that_pandas_wrote_is_not_an_empty_row(saved):
    with pytest.raises(ProblemError, match="row 3"):
        read(saved(pd.DataFrame({"x": [1, np.nan, 3]}).to_csv(index=False)), X)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({**CLEAN, "sél": ["None", "salt fine", "NA"]}, "row 2, column 'sél'.*Did you mean 'salt, fine'"),
        (pd.read_csv(io.StringIO(COMMAS)), "keep_default_na=False"),
        ({**CLEAN, "Flow rate": [1, 2]}, "different lengths"),
        ({**CLEAN, "Flow rate": np.array([1j, 2, 3])}, "not a finite number"),
        ({**CLEAN, "Flow rate": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, "row 2.*missing"),
        (np.zeros((2, 5)), "5 column"),
        (np.array([[1, 0.5]]), "0.5 is not a level"),
        (None, "not NoneType"),
        ("nowhere.csv", "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_table_is_refused(source, message):
    with pytest.raises(ProblemError, match=message):
        read(source)


LABELS = [
    "=1+1",
    "'=1+1",
    "+",
    "-80C",
    "@home",
    "NA",
    "None",
    "007",
    "1,5",
    "TRUE",
    'say "a"',
    " a",
    "a",
    "a\nb",
    "µ",
]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_text_and_numbers_survive_a_round_trip(tmp_path, suffix):
    factors = {"=name": Levels(LABELS), "x": Range(-1, 1e9)}
    columns = {"=name": LABELS, "x": [1.234, 0.1 + 0.2, -1e-300, *np.geomspace(1e-9, 1e9, len(LABELS) - 3)]}
    write_table(columns, tmp_path / f"runs{suffix}")
    assert read(tmp_path / f"runs{suffix}", factors) == columns
    assert decode(encode(columns, factors), factors)["=name"] == LABELS


def test_a_spreadsheet_is_given_no_formula(tmp_path):
    for name in ("runs.csv", "runs.xlsx"):
        write_table({"level": ["=1+1"], "x": [-2.5]}, tmp_path / name)
    assert (tmp_path / "runs.csv").read_text() == "level,x\n'=1+1,-2.5\n"
    row = openpyxl.load_workbook(tmp_path / "runs.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in row] == [("=1+1", "s"), (-2.5, "n")]


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "design.csv"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ProblemError, match="No space left"):
        write_atomically(path, "later")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("design.csv", "earlier")]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and modes")
def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "design.csv", tmp_path / "latest.csv"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_atomically(link, "later")
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("later", 0o600)


def assert_read_or_refused(source):
    try:
        array = encode(read_table(source, FACTORS, what="design"), FACTORS)
    except ProblemError:
        return
    assert len(array)
    assert np.isfinite(array).all()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(list(SAVED_FORMS)), st.floats(0, 1), st.integers(0, 8), st.binary(max_size=8))
def test_a_damaged_file_is_read_or_refused(saved, form, place, cut, inserted):
    content = SAVED_FORMS[form]
    data = content.encode() if isinstance(content, str) else content
    start = int(place * len(data))
    assert_read_or_refused(saved(data[:start] + inserted + data[start + cut :]))


CELLS = st.recursive(
    st.none()
    | st.floats()
    | st.integers()
    | st.dates()
    | st.text("01.,-e NA²٣")
    | st.just(pd.NA)
    | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(list(FACTORS)), inner),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(CELLS, st.integers(0, 2))
def test_any_value_is_read_or_refused(value, place):
    assert_read_or_refused(
        [value, {**CLEAN, "sél": [value] * 3}, {**CLEAN, "Flow rate": [1, 2, value]}][place]
    )
