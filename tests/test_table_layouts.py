"""What other programs write is read as its author meant, with a word on whatever was set aside."""

import codecs
import io
import itertools
import re
import warnings
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
from openpyxl.styles import Font

from altdesign import Levels, ProblemError, Range
from altdesign._problem.factor_columns import read_table

OVEN = {"Heat": Range(40, 80), "Hold": Range(10, 30)}
RUNS = {"Heat": [40, 80, 40, 80], "Hold": [10, 10, 30, 30]}
# Row numbers would pass for settings here.
BRINE = {"soak": Range(0, 10), "salt": Range(0, 10)}
SOAKED = {"soak": [2, 8, 2], "salt": [2, 2, 8]}
PLAIN = "Run,Heat,Hold,Yield\n1,40,10,3.1\n2,80,10,4.0\n3,40,30,3.6\n4,80,30,5.1\n"
UNNUMBERED = re.sub(r"(?m)^\w+,", "", PLAIN)
FRAME = pd.DataFrame(RUNS)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Gives the columns, and the warnings as one text."""
    path = tmp_path_factory.mktemp("layouts") / "runs"

    def read(content, factors=OVEN, **options):
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            columns = read_table(content, factors, what="design", **options)
        said = "\n".join(f"{each.message.code}: {each.message}" for each in caught)
        return {name: list(column) for name, column in columns.items()}, said

    return read


def headed(header):
    return header + "\n" + PLAIN.partition("\n")[2]


def under_header(lines):
    return PLAIN.replace("\n", f"\n{lines}\n", 1)


# Each can be saved with any separator. The text is what the warning must hold.
SEPARATED = {
    "plain": (PLAIN, ""),
    "separator at each end": (PLAIN.replace("\n", ",\n").replace(",\n", "\n", 1), ""),
    "R write.table": ('"Heat","Hold","y"\n"1",40,10,\n"2",80,10,\n"5",40,30,\n"9",80,30,\n', ""),
    "R write.csv": ('"","Heat","Hold"\n"1",40,10\n"2",80,10\n"3",40,30\n"4",80,30\n', ""),
    "R named rows": ('"Heat","Hold"\n"a",40,10\n"b",80,10\n"c",40,30\n"d",80,30\n', ""),
    "R without quotes": (headed("Heat,Hold,Yield"), "set aside as the row's name"),
    "R through a spreadsheet": (headed("Heat,Hold,Yield,"), "set aside as the row's name"),
    "R names": (headed("Run,Heat..deg.C.,Hold..min.,Yield"), ""),
    "Minitab": ("C1,C2,C3,C4\n" + headed("StdOrder,Heat,Hold,Yield"), ""),
    "JMP": ("Pattern,Heat,Hold,Y\n--,40,10,.\n+-,80,10,.\n-+,40,30,.\n++,80,30,.\n", ""),
    "Design-Expert": (
        ",Factor 1,Factor 2,Response 1\n" + headed("Std,A:Heat,B:Hold,R1\n,deg C,min,%"),
        "row 3",
    ),
    "Design-Expert in one cell": (headed('Std,"Factor 1\nA:Heat\ndeg C","Factor 2\nB:Hold\nmin",R1'), ""),
    "units after marks": (headed("Run,Heat / °C,Hold in min,Yield"), ""),
    "units in brackets": (under_header("-,[°C],(min),"), "row 2"),
    "a block of code": (f"```csv\n{PLAIN}```\n", ""),
    "unknown units": (under_header("No.,Grad,Minuten,Prozent"), "row 2"),
    "comments": (under_header("# oven B\n#") + "# 0.04, 0.02 s\n", ""),
    "a run made a comment": (PLAIN + "#5,60,20,\n", "row 6, since # starts a comment"),
    "runs labelled by #": (re.sub(r"(?m)^(\d)", r"#\1", PLAIN), ""),
    "some labelled so": ("id,Heat,Hold\n#1,40,10,\nctrl,80,10,\n#3,40,30,\n#4,80,30,\n", ""),
    "a failed formula for a label": (PLAIN.replace("\n2,", "\n#REF!,"), ""),
    "rules": (under_header("----,----,----,----") + "====\n", ""),
    "mean": (PLAIN + "\nMean,60,20,3.95\n", "row 7 ('Mean')"),
    "several summaries": (
        PLAIN + "Total:,240,80,15.8\nStd. Dev.,23.1,11.5,0.85\nMax,80,30,5.1\n",
        "rows 6, 7, 8",
    ),
    "an unknown one among them": (PLAIN + "Mean,60,20,3.95\nSpread,40,20,2\n", "rows 6, 7"),
    "a summary on top": (under_header("Mean,60,20,3.95"), "row 2 ('Mean')"),
    "ignored records": ("C,Heat,Hold,DV\nC,50,10,1\n.,40,10,1\n.,80,10,1\n.,40,30,1\n.,80,30,1\n", "row 2"),
    "subtotals": (PLAIN.replace("\n3,", "\nSubtotal,120,20,7.1\n3,"), "row 4 ('Subtotal')"),
    "a summary below labels": (re.sub(r"(?m)^(\d)", r"R\1", PLAIN) + "Average,60,20,3.95\n", "row 6"),
    "a summary of the response": (PLAIN + "Mean,,,3.95\n", "row 6"),
    "a summary in a factor's column": (UNNUMBERED + "Mean,20,3.95\n", "row 6"),
    "a summary without a label": (UNNUMBERED + "\n60,20,3.95\n", "row 7"),
    "a summary in another language": (PLAIN + "Keskiarvo,60,20,3.95\n", "as the mean of the rows above"),
    "a footnote": (PLAIN + "\nSource: lab book 7\n", "row 7 ('Source: lab book 7')"),
    "notes that sound like summaries": ("Heat,Hold,note\n40,10,min\n80,10,\n40,30,\n80,30,max\n", ""),
    "sites that do": ("site,Heat,Hold\nNE,40,10\nNW,80,10\nSW,40,30\nSE,80,30\n", ""),
    "doses": ("Heat,Hold,AMT,DV\n0,0,100,.\n40,10,.,1\n80,10,0,1\n40,30,.,1\n80,30,.,1\n", "AMT == 0"),
    "a column of exclusions": (headed("Exclude,Heat,Hold,Yield"), "column 'Exclude' was set aside"),
    "blocks that the problem lacks": (headed("Blocks,Heat,Hold,Yield"), "the problem has no `blocks`"),
    "a count by another name": (headed("Freq,Heat,Hold,Yield"), "head it 'replicates'"),
}
PRINTED = {
    "Markdown": "| Run | **Heat** (C) | `Hold` |\n|--:|:-:|-|\n"
    '| a \\| b | 40 | 10 |\n| "2 | **80** | 10 |\n| 3 | 40 | 30 |\n| 4 | 80 | 30 |\n',
    "Markdown without outer bars": "Heat | Hold\n--- | ---\n40 | 10\n80 | 10\n40 | 30\n80 | 30\n",
    "a grid": "+------+------+\n| Heat | Hold |\n+======+======+\n"
    + "".join(f"| {heat} | {hold} |\n+------+------+\n" for heat, hold in FRAME.to_numpy()),
    "pandas": FRAME.to_string(),
    "pandas, filtered": FRAME.set_axis([3, 10, 11, 200]).to_string(),
    "HTML": FRAME.to_html(),
    "R": "  Heat Hold  y\n1   40   10 NA\n2   80   10 NA\n3   40   30 NA\n4   80   30 NA\n",
    "R matrix": "     Heat Hold\n[1,]   40   10\n[2,]   80   10\n[3,]   40   30\n[4,]   80   30\n",
    "R write.table": '"Heat" "y" "Hold"\n"1" 40  10\n"2" 80  10\n"3" 40  30\n"4" 80  30\n',
    "quoted": '"#"  "Heat"  "Hold"  "a"\n1  40  10  "a b" \n2  80  10  "" \n3  40  30  "" \n4  80  30  "" \n',
    "NumPy": "# Heat Hold y\n4e1 1e1 15\n8e1 1e1 15\n4e1 3e1 15\n8e1 3e1 15\n",
    "NONMEM": "TABLE NO.  1\n ID          Heat        Hold\n  1.0000E+00  4.0000E+01  1.0000E+01\n"
    "  1.0000E+00  8.0000D+01  1.0000E+01\nTABLE NO.  1\n ID          Heat        Hold\n"
    " -2.0000E+00  4.0000E+01  3.0000E+01\n  2.0000E+00  8.0000E+01  3.0000E+01\n",
    "names of several words": "Std Order  Heat (C)  Hold\n1  40  10\n2  80  10\n3  40  30\n4  80  30\n",
    "aligned, with gaps": "Run  y    Heat  Hold  z\n1    15   40    10    20\n2         80    10    20\n"
    "3         40    30    20\n4    15   80    30\n",
    "under a title": "Heat and Hold\n\nHeat Hold y\n40 10 1\n80 10 1\n40 30 1\n80 30 1\n",
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
LINE_ENDS = ["\n", "\r\n", "\r"]


def savings(text):
    """Every encoding, and every kind of line end."""
    for encoding, end in zip(ENCODINGS, itertools.cycle(LINE_ENDS)):
        yield text.replace("\n", end).encode(encoding)


def as_workbook(text, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([float(c) if re.fullmatch(r"[\d.]*\d", c) else c or None for c in line.split(",")])
    change(book.active)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def assert_reads(found, runs, warning):
    assert found[0] == runs
    assert warning in found[1] if warning else not found[1]


@pytest.mark.parametrize("form", SEPARATED)
def test_separated_cells_however_they_are_saved(read, form):
    text, warning = SEPARATED[form]
    continental = re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))
    for separated in (text, text.replace(",", "\t"), text.replace(",", "|"), continental):
        for data in savings(separated):
            assert_reads(read(data), RUNS, warning)


@pytest.mark.parametrize(
    "form", [form for form, (text, _) in SEPARATED.items() if not re.search('["#=`]', text)]
)
def test_the_same_cells_in_a_workbook(read, form):
    assert_reads(read(as_workbook(SEPARATED[form][0])), RUNS, SEPARATED[form][1])


@pytest.mark.parametrize("form", PRINTED)
def test_printed_tables_however_they_are_saved(read, form):
    for data in savings(PRINTED[form]):
        assert_reads(read(data), RUNS, "")


@pytest.mark.parametrize(
    "text",
    [
        str(pl.DataFrame(RUNS)),
        "# A tibble: 4 x 2\n   Heat  Hold\n  <dbl> <dbl>\n"
        "1    40    10\n2    80    10\n3    40    30\n4    80    30\n",
        "    Heat  Hold\n   <num> <num>\n1:    40    10\n2:    80    10\n3:    40    30\n4:    80    30\n",
    ],
    ids=["polars", "tibble", "data.table"],
)
def test_the_types_of_columns_are_set_aside(read, text):
    assert_reads(read(text), RUNS, "as units")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('"soak" "salt"\n"1" 2 2\n"2" 8 2\n"3" 2 8\n', ""),
        ('"soak";"salt";"y"\n"1";2;2;NA\n"1.1";8;2;NA\n"2";2;8;NA\n', ""),
        ("  soak salt y\n1    2    2  \n2    8    2  \n3    2    8  \n", ""),
        ("soak\tsalt\ty\n1\t2\t2\t\n2\t8\t2\t\n3\t2\t8\t\n", "the row's name"),
        ("soak,salt,y,\n1.0,2,2,,\n2.0,8,2,,\n3.0,2,8,,\n", "the row's name"),
        ("soak salt\n0 2 2\n1 8 2\n2 2 8\n", "the row's name"),
        ("run,soak,salt,y\n1,2,2,5,\n2,8,2,5,\n3,2,8,5,\n", ""),
        ("Run,soak,salt,\n1,2,2,5\n2,8,2,5\n3,2,8,5\n", ""),
        ("StdOrder,soak,salt,y\n1,3,2,2,\n2,1,8,2,\n3,2,2,8,\n", "the row's name"),
        ("soak,salt,y\n2,2,5,\n8,2,5,\n2,8,5,\n", ""),
        ("soak salt y\n2 2\n8 2\n2 8\n", "fewer cells in rows 2, 3, 4"),
    ],
)
def test_row_names_are_told_from_settings(read, text, warning):
    assert_reads(read(text, BRINE), SOAKED, warning)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('"x"\n"1" 200\n"2" 400\n', [200, 400]),
        ('"x"\n"1",200\n"2",400\n', [200, 400]),
        ("    x\n1 200\n2 400\n", [200, 400]),
        ("     x\n0 -1.5\n1  2.0\n", [-1.5, 2]),
        ("x\n1 200\n2 400\n", [1200, 2400]),
        ("x\n1,5\n2,5\n", [1.5, 2.5]),
    ],
)
def test_row_names_beside_one_column(read, text, values):
    assert_reads(read(text, {"x": Range(0, 5000)}), {"x": values}, "")


def test_settings_that_count_are_no_row_names_where_that_would_leave_gaps(read):
    assert_reads(
        read("soak,salt,y\n1,9,3,\n2,7,,\n3,8,4,\n", BRINE),
        {"soak": [1, 2, 3], "salt": [9, 7, 8]},
        "as 'soak'",
    )


def test_a_line_about_a_factor_is_no_header(read):
    assert_reads(read("x,0,10\nruns,2\n\nrun,x\n1,3\n2,4\n", {"x": Range(0, 10)}), {"x": [3, 4]}, "")


def test_dashes_may_stand_for_no_units(read):
    assert_reads(read(under_header(",-,-,-")), RUNS, "row 2")


def test_a_centre_point_is_a_run(read):
    with_centre = {"Heat": [*RUNS["Heat"], 60], "Hold": [*RUNS["Hold"], 20]}
    assert_reads(read(PLAIN + "5,60,20,3.95\n"), with_centre, "")
    assert_reads(read(UNNUMBERED + "\n60,20,4.4\n"), with_centre, "doubtful_reading")


def test_levels_may_look_like_anything_that_is_set_aside(read):
    levels = ["min", "#1", "---", "...", "Total"]
    assert_reads(read("\n".join(["g", *levels]), {"g": Levels(levels)}), {"g": levels}, "")


def test_a_summary_in_a_frame_is_set_aside(read):
    assert_reads(read(pd.read_csv(io.StringIO(PLAIN + "Mean,60,20,3.95\n"))), RUNS, "row 5")
    assert_reads(read(pd.concat([FRAME, FRAME.agg(["mean", "std"])])), RUNS, "rows 5, 6")


@pytest.mark.parametrize(
    "header", ["Blocks", "BLK", "Block No.", "Block #", "Random Block", "block.ccd", "Bloc"]
)
def test_other_names_for_the_block(read, header):
    assert_reads(read(headed(f"{header},Heat,Hold,y"), extra=["block"]), RUNS | {"block": list("1234")}, "")


def test_a_column_that_may_be_the_block_is_named(read):
    assert_reads(read(headed("Day,Heat,Hold,y"), extra=["block"]), RUNS, "'Day' was set aside")


def test_indices_and_units_in_names_count(read):
    assert_reads(
        read("b.2,b.1\n2,1\n", dict.fromkeys(["b[1]", "b[2]"], Range(0, 5))), {"b[1]": [1], "b[2]": [2]}, ""
    )
    with pytest.raises(ProblemError, match="no column"):
        read("b[2]\n2\n", {"b[1]": Range(0, 5)})
    assert_reads(read("t (h)\n2\n", {"t (min)": Range(0, 5)}), {"t (min)": [2]}, "not converted")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('"Heat","Hold","y"\n"1",40,NA,\n"2",80,10,\n', "row 2, column 'Hold': the value is missing ('NA')"),
        ("Heat,Hold\n40,10,ok\n80,10,ok\n", "row 2: column 3 holds 'ok' but has no header"),
        ("Heat,Hold\n#N/A,10\n80,10\n", "row 2, column 'Heat': the value is missing ('#N/A')"),
        ("Heat,Hold\nlow,high\n80,10\n", "row 2, column 'Heat': 'low' is not a finite number"),
        ("Heat,Hold\n40 C,10 min\n80,10\n", "'40 C' is not a finite number"),
        (PLAIN + "5,,,\n", "row 6, column 'Heat': the value is missing"),
        (pd.concat([FRAME] * 30, ignore_index=True).to_string(max_rows=6), "rows that were left out"),
        ("  Heat Hold\n1   40   10\n2   80   10\n# i 30 more rows\n", "rows that were left out"),
        (FRAME.to_html() * 2, "tables '1' and '2' both have"),
        (PLAIN + "\0\n", "neither text nor"),
        ("<html><p>Nothing</p></html>", "has no table"),
        ('{"runs": 4}', "is not a saved result"),
        (codecs.encode(b"x", "zlib").replace(b"x\x9c", b"\x1f\x8b"), "compressed with gzip"),
    ],
    ids=lambda value: "",
)
def test_a_refusal_names_the_true_cause(read, content, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        read(content)


def formatted(code):
    def change(sheet):
        for cell in sheet["A"][1:]:
            cell.number_format = code

    return change


@pytest.mark.parametrize(
    ("code", "factor", "values", "warning"),
    [
        ("0%", Range(0, 100), [7, 40], "shows 40% but holds 0.4"),
        ("0.0%", Range(5, 50), [7, 40], "was read as 40"),
        ("0%", Range(0, 1), [0.07, 0.4], ""),
        ('0.00"%"', Range(0, 100), [0.07, 0.4], ""),
        ("0", Range(0, 1), [0.07, 0.4], "shows 0 but holds 0.07"),
        ("0.00E+00", Range(0, 1), [0.07, 0.4], ""),
        ("0%", Levels(["7%", "40%"]), ["7%", "40%"], ""),
    ],
)
def test_a_format_that_changes_the_number(read, code, factor, values, warning):
    assert_reads(read(as_workbook("x\n0.07\n0.4", formatted(code)), {"x": factor}), {"x": values}, warning)


def test_a_number_shown_in_thousands(read):
    data = as_workbook("x\n5000\n20000", formatted("#,##0,"))
    assert_reads(read(data, {"x": Range(0, 50)}), {"x": [5, 20]}, "shows 20 but holds 20000")
    assert_reads(read(data, {"x": Range(0, 50_000)}), {"x": [5000, 20_000]}, "")


def test_a_date_is_no_setting(read):
    with pytest.raises(ProblemError, match="'01:30:00' is a date or a time"):
        read(as_workbook("x\n0.0625", formatted("h:mm")), {"x": Range(0, 2)})


def test_what_a_sheet_hides_or_strikes_is_named(read):
    def hide_row(sheet):
        sheet.row_dimensions[6].hidden = True

    def hide_column(sheet):
        sheet.column_dimensions["B"].hidden = True

    def strike(sheet):
        sheet["B3"].font = Font(strike=True)

    assert_reads(read(as_workbook(PLAIN + "5,55,15,", hide_row)), RUNS, "hidden row 6")
    assert_reads(read(as_workbook(PLAIN, hide_column)), RUNS, "column 'Heat': the column is hidden")
    assert_reads(read(as_workbook(PLAIN, strike)), RUNS, "row 3, column 'Heat': '80' is struck through")


def test_a_merged_cell_holds_for_each_of_its_rows(read):
    def merge(sheet):
        sheet.merge_cells("C2:C3")
        sheet.merge_cells("C4:C5")

    assert_reads(read(as_workbook(PLAIN, merge)), RUNS, "")
    page = pd.DataFrame(RUNS | {"y": 1}).set_index(["Hold", "Heat"]).to_html()
    assert "rowspan" in page
    assert_reads(read(page), RUNS, "")


def rewritten(data, changes):
    """The workbook with those texts replaced in its parts."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            part = old.read(name)
            for before, after in changes.items():
                part = re.sub(before, after, part)
            new.writestr(name, part)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("saved", "setting", "warning"),
    [(80, b'fullCalcOnLoad="1"', ""), (0, b"", ""), (80, b'calcMode="manual"', "may be out of date")],
)
def test_a_formula_counts_by_a_value_that_was_calculated(read, saved, setting, warning):
    changes = {rb"<v ?/>|<v></v>": b"<v>%d</v>" % saved, b'fullCalcOnLoad="1"': setting}
    data = rewritten(as_workbook("x\n40\n=A2*2"), changes)
    assert_reads(read(data, {"x": Range(0, 100)}), {"x": [40, saved]}, warning)


@pytest.mark.parametrize(
    "changes",
    [
        {b"<sheetData>": b"<sheetData>" + b"<row/>" * 500_000},
        {b"<sheetData>": b"<sheetData>" + b"<a>" * 1000},
        {b"^(<\\?xml[^>]*>\\s*)?<worksheet": b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'},
        {b'<row r="5"': b'<row r="99999999999"'},
        {b'r="A2"': b'r="ZZZ2"'},
    ],
    ids=["packed", "nested", "entities", "row", "column"],
)
def test_a_workbook_that_would_swell_is_refused(read, changes):
    with pytest.raises(ProblemError, match="not a readable xlsx"):
        read(rewritten(as_workbook(PLAIN), changes))


def test_reading_a_workbook_leaves_the_warning_filters_alone(tmp_path, monkeypatch):
    (tmp_path / "runs.xlsx").write_bytes(as_workbook(PLAIN))
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        read_table(tmp_path / "runs.xlsx", OVEN, what="design")


def test_columns_of_types_that_numpy_lacks(read):
    wide = pl.Series("id", [2**100] * 4, dtype=pl.Int128)
    assert_reads(read(pl.DataFrame(RUNS).with_columns(wide, tags=pl.lit([1, 2]))), RUNS, "")
    assert_reads(read(pl.DataFrame(RUNS).cast({"Heat": pl.Int128, "Hold": pl.Decimal(10, 2)})), RUNS, "")
    with pytest.raises(ProblemError, match="this LazyFrame cannot be read"):
        read(pl.LazyFrame(RUNS).select("nothing"))


def test_the_result_of_a_query(read):
    sqlite3 = pytest.importorskip("sqlite3")
    connection = sqlite3.connect(":memory:")
    FRAME.to_sql("runs", connection)
    assert_reads(read(connection.execute("select * from runs")), RUNS, "")
    connection.close()
