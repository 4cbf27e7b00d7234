"""`altdesign find` spares the slow imports, and still prints and writes what Python's calls do."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import altdesign as ad
from altdesign._problem.expressions.functions import FUNCTIONS
from altdesign._problem.expressions.tape import Tape, run

SLOW_IMPORTS = {"asyncio", "formulaic", "matplotlib", "narwhals", "openpyxl", "pandas", "scipy"}
BLOCKED = """
runs = 6
blocks = [3, 3]
loss = "D"
existing = "done.csv"
factors = { run = { low = 0, high = 1, step = 0.5 }, kind = { levels = ["a, b", "é"] } }
fitted = { model = "linear", terms = "linear" }
"""
SIGMOID = """
runs = 2
loss = "D"
factors.x = { levels = [0, 1, 2] }
fitted = { model = "glm", family = "binomial", predictor = "a * expit(x)", priors.a = "uniform(1, 2)" }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("done.csv").write_text("run,kind\n0.5,é\n", encoding="utf-8")
    Path("blocked.toml").write_text(BLOCKED, encoding="utf-8")
    Path("sigmoid.toml").write_text(SIGMOID)


def test_find_needs_no_slow_import_and_gives_what_a_frame_does():
    code = f"""if True:
        import sys
        from altdesign._cli import main
        for line in ("sigmoid.toml --progress", "blocked.toml -o d.csv --run-sheet s.csv --save r.json"):
            try:
                main(["find", "--starts", "1", *line.split()])
            except SystemExit as ending:
                assert ending.code == 0
        assert not {SLOW_IMPORTS} & set(sys.modules), {SLOW_IMPORTS} & set(sys.modules)
    """
    command = [sys.executable, "-X", "utf8", "-c", code]
    ran = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=60, check=False)
    assert ran.returncode == 0, ran.stderr

    result = ad.load_result("r.json")
    result.write_design("framed_d.csv")
    result.run_sheet("framed_s.csv")
    result.save("framed_r.json")
    assert ran.stdout.endswith(f"{result}\n")
    for name in ("d.csv", "s.csv", "r.json"):
        assert Path(name).read_bytes() == Path(f"framed_{name}").read_bytes()


def test_a_run_sheet_keeps_its_order_and_the_types_of_the_design():
    design = pd.DataFrame(
        {
            "run": [0.5, 0, 0.5, 1, 0, 0.5, 1],
            "kind": pd.Categorical(["é", "a, b", "é", "é", "é", "a, b", "a, b"]),
            "block": [1, 2, 2, 2, 3, 3, 3],
            "existing": [True] + [False] * 6,
        },
        index=[9, 8, 7, 7, 3, 2, 1],
    )
    loss = ad.Estimate(1.0, 0.0, "exact", {}, None)
    result = ad.Result(ad.load_problem("blocked.toml"), design, loss, (), "converged", 7, "exchange", {}, 1.0)
    sheet = result.run_sheet("s.csv")
    assert Path("s.csv").read_text("utf-8-sig").splitlines() == [
        "run*,block,run,kind,response",
        "1,2,1.0,é,",
        '2,2,0.0,"a, b",',
        "3,2,0.5,é,",
        '4,3,1.0,"a, b",',
        '5,3,0.5,"a, b",',
        "6,3,0.0,é,",
    ]
    assert sheet["kind"].dtype == design["kind"].dtype
    assert sheet.index.equals(pd.RangeIndex(6))


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if hasattr(special, name)])
def test_rough_functions_agree_with_scipy(name):
    tape = Tape(1)
    plan = tape.finish([FUNCTIONS[name].build(*tape.inputs)])
    points = [np.array([-800, -30, -1, 0, 1e-12, 0.5, 30, 800, np.nan])]
    np.testing.assert_allclose(run(plan, points, is_rough=True), run(plan, points), rtol=1e-12)
