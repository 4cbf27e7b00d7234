"""A late fault costs no design, an output destroys no file, and a seed survives any reader."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from test_cli import PARABOLA, run  # noqa: F401

import altdesign as ad

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses /dev/full and /dev/fd")
pytestmark = pytest.mark.usefixtures("run")
LARGE_SEED = 2**63 + 1


@pytest.fixture
def command(request):
    """Runs a command in this process, in a folder that has p.toml and some designs."""
    return request.getfixturevalue("run")


def shell(line):
    line = f"'{sys.executable}' -m altdesign {line}"
    return subprocess.run(line, shell=True, capture_output=True, text=True, timeout=120)


def runs_in(path):
    return len(Path(path).read_text().splitlines()) - 1


@on_linux
def test_outputs_that_fail_give_one_message_and_cost_no_other(command):
    Path("full.csv").symlink_to("/dev/full")
    printed = command("find p.toml -o /dev/full --save r.json --run-sheet full.csv --report r.html", status=2)
    assert printed.out.startswith("Design of 9 runs")
    assert printed.err.count("Error") == 1
    assert printed.err.count("No space left") == 2
    assert len(ad.load_result("r.json").design) == 9
    assert Path("r.html").exists()


@on_linux
def test_full_standard_streams_cost_no_file():
    assert shell("find p.toml -o d.csv --progress >/dev/full 2>/dev/full").returncode == 1
    assert runs_in("d.csv") == 9


@pytest.mark.parametrize("fault", [BrokenPipeError(), ValueError("closed file")])
def test_a_bar_that_cannot_be_written_costs_no_search(monkeypatch, fault):
    class Broken(io.StringIO):
        def write(self, text):
            raise fault

    monkeypatch.setattr(sys, "stderr", Broken())
    with pytest.warns(ad.DesignWarning, match="bar could not be written"):
        assert ad.find_design(ad.load_problem("p.toml"), starts=2, progress=True).stopped == "converged"


def test_a_command_needs_no_standard_error(command, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert command("find p.toml --progress").out.startswith("Design of 9 runs")


def test_a_checkpoint_that_cannot_be_written_costs_no_search():
    Path("folder").mkdir()
    search = {"problem": ad.load_problem("p.toml"), "starts": 300, "rng": 1}
    with pytest.warns(ad.DesignWarning, match="folder") as caught:
        result = ad.find_design(
            **search, checkpoint="folder/state.json", progress=lambda _: shutil.rmtree("folder", True)
        )
    assert [(each.message.code, each.message.key) for each in caught] == [("output_failed", "checkpoint")]
    assert result.design.equals(ad.find_design(**search).design)


@pytest.mark.skipif(os.name != "posix", reason="makes links")
@pytest.mark.parametrize(
    "line",
    [
        "p.toml --save=~/p.toml",
        "~/p.toml --report p.toml",
        "p.toml --checkpoint soft",
        "p.toml --save hard",
        "p.toml --start best.csv -o ~/best.csv",
        "p.toml -o new.csv --run-sheet ~/new.csv",
        "p.toml -o loop",
    ],
)
def test_no_spelling_lets_an_output_replace_another_file(command, monkeypatch, line):
    monkeypatch.setenv("HOME", os.getcwd())
    Path("soft").symlink_to("p.toml")
    Path("hard").hardlink_to("p.toml")
    Path("loop").symlink_to("loop")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    assert command(f"find {line}", status=2).err.count("Cannot write") == 1
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


def test_a_result_does_not_replace_the_files_of_its_problem():
    Path("more.toml").write_text('existing = "best.csv"' + PARABOLA)
    result = ad.find_design(ad.load_problem("more.toml").replace(runs=3), starts=1)
    for write in (
        result.save,
        result.write_design,
        result.run_sheet,
        lambda path: ad.write_report(result, path),
    ):
        with pytest.raises(ad.ProblemError, match="also an input"):
            write("best.csv")
    with pytest.raises(ad.ProblemError, match="also an input"):
        result.save("more.toml")


@on_linux
def test_an_open_log_is_appended_to():
    Path("log").write_text("earlier\n")
    Path("other").write_text("earlier\n")
    assert shell("find p.toml -o /dev/stdout --save /dev/fd/3 >>log 3>>other").returncode == 0
    assert Path("log").read_text().startswith("earlier\nx\n")
    assert "Design of 9 runs" in Path("log").read_text()
    assert Path("other").read_text().startswith("earlier\n{")


@on_linux
def test_a_file_that_is_open_for_reading_is_not_replaced(command):
    with open("half.csv") as file:
        command(f"find p.toml -o /dev/fd/{file.fileno()}", status=2)
    assert runs_in("half.csv") == 3


def as_doubles(text):
    return json.loads(text, parse_int=float)


def test_a_large_seed_survives_a_reader_of_doubles(command):
    saved = as_doubles(command(f"find p.toml --json --seed {LARGE_SEED} --checkpoint state.json").out)
    Path("again.json").write_text(json.dumps(saved))
    assert ad.load_result("again.json").seed == LARGE_SEED
    assert ad.find_design(ad.load_problem("p.toml"), rng=saved["seed"]).seed == LARGE_SEED
    assert int(as_doubles(Path("state.json").read_text())["content"]["seed"]) == LARGE_SEED
    assert ad.find_design(ad.load_problem("p.toml"), checkpoint="state.json").seed == LARGE_SEED
    for verb in ("evaluate", "compare"):
        printed = command(f"{verb} p.toml best.csv --json --seed {LARGE_SEED}")
        assert int(as_doubles(printed.out)["seed"]) == LARGE_SEED


def test_a_seed_that_doubles_hold_stays_a_number_and_any_number_loads(command):
    saved = json.loads(command(f"find p.toml --json --seed {2**53 - 1}").out)
    assert saved["seed"] == 2**53 - 1
    Path("old.json").write_text(json.dumps(saved | {"seed": LARGE_SEED}))
    assert ad.load_result("old.json").seed == LARGE_SEED
