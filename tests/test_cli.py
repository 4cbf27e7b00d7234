"""The commands, their output and their exit statuses."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import altdesign as ad
from altdesign._cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"
ENZYME = str(EXAMPLES / "michaelis_menten.toml")
PARABOLA = """
runs = 9
loss = "D"
factors.x = { low = -1, high = 1, step = 0.1 }
fitted = { model = "linear", terms = "quadratic" }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PARABOLA)
    for name, runs in {
        "best": "-1\n0\n1",
        "half": "-0.5\n0\n0.5",
        "ends": "-1\n1\n1",
        "wide": "-2\n0\n2",
    }.items():
        Path(f"{name}.csv").write_text(f"x\n{runs}\n")

    def run(line, *more, status=0):
        with pytest.raises(SystemExit) as ending:
            main([*line.split(), *more])
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_find_prints_and_writes_everything(run):
    printed = run("find p.toml --seed 1 -o d.csv --run-sheet s.xlsx --save r.json --report r.html --json")
    assert printed.err == "Writing the report to r.html ...\n"
    assert strict_json(printed.out)["loss"]["value"] == pytest.approx(-math.log(108))
    assert sorted(pd.read_csv("d.csv")["x"]) == sorted(pd.read_excel("s.xlsx")["x"]) == sorted([-1, 0, 1] * 3)
    assert ad.load_result("r.json").design.equals(ad.find_design(ad.load_problem("p.toml"), rng=1).design)
    assert "What do I run?" in Path("r.html").read_text(encoding="utf-8")


def test_progress_goes_to_standard_error(run):
    printed = run("find p.toml --progress")
    assert printed.out.startswith("Design of 9 runs, 3 distinct")
    assert printed.err


def test_evaluate_gives_what_python_gives(run):
    Path("s.csv").write_text("s\n50\n100\n400\n")
    record = strict_json(run("evaluate --json --seed 4 --method asymptotic --draws 1e3", ENZYME, "s.csv").out)
    estimate = ad.expected_loss(
        ad.load_problem(ENZYME), [50, 100, 400], method="asymptotic", draws=1000, rng=4
    )
    assert [record[key] for key in ("value", "standard_error")] == [estimate.value, estimate.standard_error]
    assert record["method"] == "asymptotic"


def test_an_infinite_loss_is_valid_json(run):
    assert float(strict_json(run("evaluate p.toml ends.csv --json").out)["value"]) == math.inf


@pytest.mark.filterwarnings("default::altdesign.DesignWarning")
def test_a_warning_is_one_line_on_standard_error(run):
    printed = run("evaluate p.toml wide.csv")
    assert printed.out.startswith(f"Expected loss (D): {-math.log(256):.7g} (exact)\n")
    assert printed.err.startswith("Warning: The design lies outside")
    assert printed.err.count("\n") == 1


def test_compare_gives_efficiencies(run):
    rows = strict_json(run("compare p.toml best.csv half.csv ends.csv --json").out)["comparisons"]
    efficiencies = {row["design"]: row["efficiency"] for row in rows}
    assert efficiencies == pytest.approx({"best.csv": 1, "half.csv": 0.25, "ends.csv": 0})
    assert "25.0%" in run("compare p.toml best.csv half.csv").out


def test_examples_are_written_and_edits_are_kept(run):
    run("examples")
    assert all(
        (Path("examples") / path.name).read_bytes() == path.read_bytes() for path in EXAMPLES.glob("*.*")
    )
    Path("examples/spline.toml").write_text("mine")
    run("examples")
    assert Path("examples/spline.toml").read_text() == "mine"


def test_check_schema_and_version(run):
    assert "vmax" in run("check", ENZYME).out
    assert "factors" in strict_json(run("schema").out)["properties"]
    assert run("--version").out == f"altdesign {ad.__version__}\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check nowhere.toml", "nowhere.toml"),
        ("evaluate p.toml p.toml", "no column for 'x'"),
        ("evaluate p.toml best.csv --method exakt", "Did you mean 'exact'"),
        ("find p.toml --seed -1", "--seed"),
        ("find p.toml --time-limit -1", "time_limit"),
        ("find p.toml -o best.csv --threads 0", "threads"),
        ("find p.toml -o best.csv --report nowhere/r.html", "does not exist"),
        ("find p.toml -o .", "is a folder"),
        ("find p.toml -o d.xls", ".xlsx"),
        ("find p.toml --save p.toml", "also an input"),
        ("find p.toml -o best.csv --run-sheet best.csv", "another output"),
    ],
)
def test_bad_input_exits_with_2_and_changes_no_file(run, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    printed = run(line, status=2)
    assert message in printed.err
    assert printed.out == ""
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_file_of_existing_runs_is_not_overwritten(run):
    Path("more.toml").write_text('existing = "best.csv"' + PARABOLA)
    assert "also an input" in run("find more.toml -o best.csv", status=2).err


def test_the_file_of_a_priors_draws_is_not_overwritten(run):
    Path("slopes.csv").write_text("b\n" + "\n".join(map(str, range(30))))
    fitted = '[fitted]\nmodel = "nonlinear"\nmean = "b * x"\npriors.b.draws = "slopes.csv"'
    Path("more.toml").write_text(f'runs = 2\nloss = "D"\nfactors.x = {{ low = 0, high = 1 }}\n{fitted}')
    assert "also an input" in run("find more.toml -o slopes.csv", status=2).err


def test_find_runs_on_a_dask_cluster(run):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster:
        remote = run("find p.toml --seed 1 --json --scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert strict_json(remote.out)["design"] == strict_json(run("find p.toml --seed 1 --json").out)["design"]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_writes_the_best_design_and_exits_with_130(tmp_path):
    options = ["-o", "d.csv", "--starts", "1000", "--checkpoint", "state.json"]
    command = [sys.executable, "-m", "altdesign", "find", ENZYME, *options]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            # The checkpoint appears once there is a design.
            while process.poll() is None and not (tmp_path / "state.json").exists():
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            printed, errors = process.communicate(timeout=30)
        finally:
            process.kill()
    assert process.returncode == 130, errors
    assert b"was interrupted" in printed
    assert b"Traceback" not in errors
    assert len(pd.read_csv(tmp_path / "d.csv")) == 20
