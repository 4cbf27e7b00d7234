"""Tables as people bring them give the right loss, and whatever the package writes can be read back."""

import json
import re
import shutil
import time
import warnings
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest

import altdesign as ad
from altdesign._cli import main
from altdesign._presentation.problem_text import describe
from altdesign._problem.design_arrays import to_array

TABLES = Path(__file__).with_name("tables")
EVENTS = TABLES / "events.csv"
LINE = ad.Problem(factors={"x": (-1, 1)}, runs=20, loss="A", fitted=ad.LinearModel("linear"))

pytestmark = pytest.mark.filterwarnings("error::altdesign.DesignWarning")


def load(name):
    return ad.load_problem(TABLES / f"{name}.toml")


def loss(problem, design):
    return ad.expected_loss(problem, design).value


def warns(text):
    return pytest.warns(ad.DesignWarning, match=re.escape(text))


def near(value):
    return pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "file", "value"),
    [
        ("row_names", "row_names.csv", -2.521046),
        ("oven", "oven_markdown.md", -4.158883),
        ("ten_blocks", "ten_blocks.csv", -7.810715),
    ],
)
def test_tables_that_need_no_remark(problem, file, value):
    assert loss(load(problem), TABLES / file) == near(value)


@pytest.mark.parametrize(
    ("problem", "file", "value", "warning"),
    [
        ("events", "events.csv", -5.670906, "rows 2, 5, 7 as doses"),
        ("oven", "oven_summary_row.csv", -4.158883, "row 7 ('Mean')"),
        ("oven", "oven_units_row.csv", -4.158883, "row 2 ('deg C', 'min', '%')"),
        ("ethanol", "ethanol_hidden_rows.xlsx", -1.317073, "hidden rows 6, 7"),
        ("ethanol", "ethanol_percent.xlsx", -1.317073, "shows 100% but holds 1"),
    ],
)
def test_tables_with_something_to_set_aside(problem, file, value, warning):
    with warns(warning):
        assert loss(load(problem), TABLES / file) == near(value)


def test_a_formula_that_was_never_calculated_is_refused():
    with pytest.raises(ad.ProblemError, match=re.escape("row 5, column 'ethanol': the formula '=A4+30'")):
        loss(load("ethanol"), TABLES / "ethanol_unsaved_formula.xlsx")


def test_minitabs_blocks_count():
    assert ad.find_design(load("old_blocks"), rng=1).loss.value == near(-5.257495)
    with warns("existing: the table's column of blocks was set aside"):
        load("old_blocks").replace(blocks=None)


def test_stans_draws(tmp_path):
    problem = load("commented_draws")
    draws = pd.read_csv(TABLES / "commented_draws.csv", comment="#")
    # With spare digits, so that the last one of the answer is right.
    intercepts, slopes = draws[["b.1", "b.2"]].to_numpy(np.longdouble).T
    odds = np.exp([intercepts + slopes * x for x in (-1, 4)])
    # With two runs at each of two settings, 5 apart, the determinant is a product.
    exact = -float(np.mean(np.log(25 * np.prod(2 * odds / (1 + odds) ** 2, axis=0))))
    assert exact == pytest.approx(-0.3997, abs=5e-5)
    estimate = ad.expected_loss(problem, [-1, -1, 4, 4], draws=2**16, rng=1)
    # Every row is visited, so only rounding is left.
    assert estimate.value == pytest.approx(exact, abs=2 * abs(np.spacing(exact)))

    shutil.copy(TABLES / "commented_draws.toml", tmp_path)
    text = (TABLES / "commented_draws.csv").read_text()
    warm_up = "-80,0.1,9,9\n-40,0.2,5,5\n# Adaptation terminated"
    (tmp_path / "commented_draws.csv").write_text(text.replace("# tuning finished", warm_up))
    with warns("rows 4, 5, the draws of the warm-up"):
        assert ad.load_problem(tmp_path / "commented_draws.toml") == problem


def test_nonmems_draws():
    table = pd.read_csv(TABLES / "commented_draws.csv", comment="#").assign(
        ITERATION=[-1, *range(22), -(10**9)]
    )
    with warns("rows 1, 24 as burn-in or summaries"):
        model = load("commented_draws").fitted.replace(priors={("b.1", "b.2"): table})
    assert len(model.priors["b.1, b.2"].draws) == 22


@pytest.mark.parametrize(
    ("where", "times"),
    [
        ("EVID == 0", [4, 8, 4, 12]),
        ("evid == 0 and MDV == 0", [4, 8, 4]),
        ("DV > 0", [4, 8, 4]),
        ("DV != '.'", [4, 8, 4]),
        ("AMT == 0 and ID in [2]", [4, 12]),
        ("EVID == 0 and TIME > 4", [8, 12]),
    ],
)
def test_where_selects_rows(where, times):
    assert to_array(load("events"), {"path": EVENTS, "where": where}).ravel().tolist() == times


def test_where_tests_text_truth_and_decimal_commas(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("x;Run status;ok;y\n-1;Done;TRUE;0,5\n?;lost;FALSE;\n1;done;TRUE;1,5\n")
    for where in ("`Run status` == 'done'", "ok == True", "y > 0.25"):
        assert to_array(LINE, {"path": path, "where": where}).ravel().tolist() == [-1, 1]
    with warns("in row 3 a value that 'y < 2' tests is missing"):
        to_array(LINE, {"path": path, "where": "y < 2"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": "EVIDD == 0"}, "existing.where: .* has no column 'EVIDD'. Did you mean 'EVID'"),
        ({"where": "EVID = 0"}, "existing.where: .*write == to compare"),
        ({"where": "EVID"}, "existing.where: .*not a condition"),
        ({"where": "ID == 3"}, "existing.where: no row"),
        ({"where": "DV == 'BLQ'"}, "existing.where: no cell of column 'DV' is 'BLQ'"),
        ({"where": 0}, "existing.where: expected a condition"),
        ({"were": "EVID == 0"}, "existing.were: unknown key"),
    ],
)
def test_a_faulty_where_is_refused(keys, message):
    with pytest.raises(ad.ProblemError, match=message):
        load("events").replace(existing={"path": EVENTS, **keys})


def test_where_goes_wherever_a_path_does(tmp_path, capsys):
    for name in ("events.csv", "commented_draws.csv"):
        shutil.copy(TABLES / name, tmp_path)
    runs = {"path": "events.csv", "where": "MDV == 0"}
    draws = {"path": "commented_draws.csv", "where": "`b.1` < 1.18"}
    fitted = {"model": "nonlinear", "mean": "`b.1` + `b.2` * TIME", "priors": {"b.1, b.2": {"draws": draws}}}
    keys = load("events").to_dict() | {"existing": runs, "candidates": runs, "fitted": fitted}
    jsonschema.validate(keys, ad.problem_schema())
    (tmp_path / "problem.json").write_text(json.dumps(keys))
    problem = ad.load_problem(tmp_path / "problem.json")
    assert problem.existing["TIME"].tolist() == problem.candidates["TIME"].tolist() == [4, 8, 4]
    assert problem.existing.path == tmp_path / "events.csv"
    assert ad.Problem.from_dict(problem.to_dict()) == problem
    text = describe(problem)
    assert "existing: 3 of 6 rows meet MDV == 0" in text
    assert "draws: 23 of 24 rows meet" in text
    assert "columns set aside, since they name nothing in the problem: 'ID', 'AMT', 'DV'" in text

    with pytest.raises(SystemExit):
        main(["evaluate", str(TABLES / "events.toml"), f"{{ path = '{EVENTS}', where = 'MDV == 0' }}"])
    assert "-5.670906" in capsys.readouterr().out


def test_replicates_count_where_no_two_rows_agree():
    assert loss(LINE, {"x": [-1, 1], "replicates": [10, 10]}) == near(0.1)
    assert loss(LINE, pd.DataFrame({"x": [-1, 0, 1], "Replicates": [10.0, 0, 10]})) == near(0.1)
    assert len(LINE.replace(existing={"x": [-1, 1], "replicates": [2, 3]}).existing) == 5
    with warns("'replicates' was set aside, since rows 1, 2 have the same settings"):
        assert loss(LINE, {"x": [-1, -1, 1, 1], "replicates": [1, 2, 1, 2]}) == near(0.5)


@pytest.mark.parametrize(
    ("count", "message"),
    [
        (2.5, "row 2, column 'replicates': '2.5'"),
        (-1, "'-1'"),
        (None, "not a count"),
        (1e300, "above the limit"),
    ],
)
def test_a_faulty_count_is_refused(count, message):
    with pytest.raises(ad.ProblemError, match=message):
        loss(LINE, {"x": [-1, 1], "replicates": [10, count]})


WRITTEN = {
    "one factor": LINE,
    "names and levels with spaces": ad.Problem(
        factors={"Flow rate": (1, 2000), "salt": ["sea salt", "salt, fine", "-", 'say "a"', "a|b", "#1"]},
        runs=16,
        loss="D",
        fitted=ad.LinearModel("linear"),
    ),
    "blocks and existing runs": LINE.replace(runs=6, blocks=[3, 3], existing={"x": [1 / 3, 1 / 3, 1]}),
    "a factor called replicates": LINE.replace(factors={"replicates": (1, 4)}),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_whatever_is_printed_or_written_can_be_read_back(tmp_path, name):
    problem = WRITTEN[name]
    result = ad.find_design(problem, rng=1)
    (tmp_path / "printed.txt").write_text(str(result))
    (tmp_path / "redirected.txt").write_text(result.to_json(), encoding="utf-16")
    (tmp_path / "notebook.html").write_text(result._repr_html_())
    (tmp_path / "frame.txt").write_text(str(result.design))
    result.save(tmp_path / "saved.json")
    for suffix in ("csv", "tsv", "xlsx"):
        result.write_design(tmp_path / f"design.{suffix}")
        result.run_sheet(tmp_path / f"sheet.{suffix}")
    if name == "one factor":
        ad.write_report(result, tmp_path / "report.html")
    for path in tmp_path.iterdir():
        assert loss(problem, path) == pytest.approx(result.loss.value, rel=1e-9), path.name


def test_a_result_serves_as_existing_runs():
    assert len(LINE.replace(existing=ad.find_design(LINE, rng=1)).existing) == 20


def test_a_long_design_that_was_printed_in_part_is_refused(tmp_path):
    spread = LINE.replace(factors={"x": ad.Range(-1, 1, min_gap=0.028)}, runs=70)
    (tmp_path / "printed.txt").write_text(str(ad.find_design(spread, rng=1, starts=1, time_limit=0.1)))
    with pytest.raises(ad.ProblemError, match="write_design"):
        loss(spread, tmp_path / "printed.txt")


def test_existing_runs_that_were_rounded_count_once():
    problem = LINE.replace(runs=2, existing={"x": [1 / 3, -2 / 3]})
    with warns("has the 2 existing runs with fewer digits"):
        assert loss(problem, [-1, 0.3333, 1, -0.6667]) == loss(problem, [-1, 1])


@pytest.mark.parametrize(
    "labels", [["1", "1.0", "2", "02"], ["Mon", "mon ", "TUE", "Tue"], ["1,0", "1", "b", "B"]]
)
def test_one_block_in_two_spellings(labels):
    x = [-1, 1, -1, 0.5]
    blocked = LINE.replace(runs=4, blocks=[2, 2])
    assert loss(blocked, {"x": x, "block": labels}) == loss(blocked, {"x": x, "block": [1, 1, 2, 2]})
    spelt, plain = (blocked.replace(existing={"x": x, "block": each}) for each in (labels, [1, 1, 2, 2]))
    assert loss(spelt, x) == loss(plain, x)


def test_labels_that_only_make_sense_as_two_blocks_stay_two():
    blocked = LINE.replace(runs=4, blocks=[2, 2])
    with warns("'A' and 'a' were read as two blocks"):
        assert to_array(blocked, {"x": [-1, 1, -1, 1], "block": list("AAaa")})[:, 1].tolist() == [0, 0, 1, 1]


def test_blends_that_were_rounded_stay_candidates():
    with warns("rows 8, 9, 10, 11 miss the mixture's total of 1 by rounding (the first adds up to 0.9999)"):
        problem = load("rounded_blends")
    # By enumeration, with each blend divided by its sum.
    assert ad.find_design(problem, rng=1).loss.value == near(0.708081)


THIRDS = {"a": [1, 0, 0.333, 0.667, 0.333], "b": [0, 1, 0.667, 0.333, 0.333]}
UNIT_SQUARE = {"a": (0, 1), "b": (0, 1)}


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"constraints": "a + 2 * b == 1"}, "row 5 for missing the constraint `a + 2 * b == 1`"),
        ({"constraints": "a <= 2 / 3 or b == 0"}, "row 4 for missing the constraint"),
        (
            {"factors": {"a": ad.Levels([0, 1 / 3, 2 / 3, 1]), "b": (0, 1)}},
            "rows 3, 4, 5 for missing the settings",
        ),
        ({"factors": {"a": (0, 1), "b": (0, 2 / 3)}}, "row 3 for missing the settings of b"),
    ],
)
def test_candidates_lost_to_rounding_are_named(keys, warning):
    with warns(warning):
        LINE.replace(**{"factors": UNIT_SQUARE, "candidates": THIRDS, **keys})


@pytest.mark.parametrize("keys", [{"constraints": "a + b <= 0.3"}, {"mixture": ["a", "b"]}])
def test_a_grid_may_be_thinned_out_without_a_warning(keys):
    a, b = np.mgrid[0:101, 0:101].reshape(2, -1) / 100
    problem = LINE.replace(factors=UNIT_SQUARE, candidates={"a": a, "b": b}, **keys)
    unused = 101**2 - (101 if "mixture" in keys else 31 * 32 // 2)
    assert f"and {unused - 10} more for missing" in describe(problem)


def test_every_call_and_command_warns_of_existing_runs_in_coded_units(tmp_path, capsys):
    warning = "Heat from -1 to 1 (its range is 40 to 80)"
    with warns(warning):
        problem = load("oven").replace(existing={"Heat": [-1, 1], "Hold": [-1, 1]})
    design = TABLES / "oven_markdown.md"
    for call in (
        lambda: ad.find_design(problem, rng=1),
        lambda: ad.expected_loss(problem, design),
        lambda: ad.expected_losses(problem, [design]),
        lambda: ad.compare(problem, [design]),
    ):
        with warns(warning) as caught:
            call()
        assert (caught[0].message.code, caught[0].message.key) == ("existing_far_outside", "existing")
    path = tmp_path / "problem.json"
    path.write_text(json.dumps(problem.to_dict()))
    for command in (["check", path], ["find", path], ["evaluate", path, design], ["compare", path, design]):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            with pytest.raises(SystemExit):
                main(list(map(str, command)))
        assert capsys.readouterr().err.count(warning) == 1


@pytest.mark.parametrize(
    ("span", "values", "is_far"),
    [
        ((0, 10), [-1, 0, 1], True),
        ((10, 30), [0, 1], True),
        ((-1, 1), [0, 50, 100], True),
        ((0, 1), [20, 40], True),
        ((30, 50), [20, 60], False),
        ((40, 60), [20, 30], False),
        ((-1, 1), [-1.68, 1.68], False),
        ((1, 100), [0, 0], False),
    ],
)
def test_which_existing_runs_are_far(span, values, is_far):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        LINE.replace(factors={"x": span}, existing={"x": values})
    assert len(caught) == is_far


def test_a_bad_design_in_a_batch_is_named():
    problem = LINE.replace(factors={"x": (1, 2)}, fitted=ad.LinearModel("log(x)", coded=False))
    designs = np.tile([1.0, 1.5, 2.0], (9, 1))
    for bad in (-1, np.nan):
        designs[6, 1] = bad
        for batch in (designs, [[1, 2], *designs[1:]], [pd.DataFrame({"x": each}) for each in designs]):
            with pytest.raises(ad.ProblemError, match=re.escape("designs[6]")):
                ad.expected_losses(problem, batch)


def test_a_plain_frame_costs_a_fraction_of_one_that_must_be_interpreted():
    problem = LINE.replace(factors=dict.fromkeys("abcdef", (-1, 1)))
    plain = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (20, 6)), columns=list("fedcba"))
    loose = plain.rename(columns=str.upper)
    assert np.array_equal(to_array(problem, plain), to_array(problem, loose))

    def seconds(frame):
        start = time.process_time()
        ad.expected_losses(problem, [frame] * 500, threads=1)
        return time.process_time() - start

    assert min(seconds(plain) for _ in range(3)) < 0.6 * min(seconds(loose) for _ in range(3))
