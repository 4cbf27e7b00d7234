"""Stopping, resuming and spreading a search."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import altdesign as ad

TESTS = Path(__file__).parent
KINETICS = ad.load_problem(TESTS.parent / "examples" / "michaelis_menten.toml")
SURFACE_FILE = TESTS.parent / "examples" / "response_surface.toml"
SURFACE = ad.load_problem(SURFACE_FILE)
# ACE takes many short rounds, and on a cube no two seeds end in the same design.
CUBE = SURFACE.replace(loss="D", factors=dict.fromkeys("abc", (-1, 1)))
SHORT = {"starts": 4, "rng": 1}
QUICK = {"search": "ace", "starts": 2, "rng": 5}

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def assert_same(result, expected):
    assert result.design.equals(expected.design)
    assert (result.loss, result.stopped, result.seed) == (expected.loss, expected.stopped, expected.seed)
    assert [step.evaluations for step in result.trace] == [step.evaluations for step in expected.trace]


@pytest.fixture(scope="module")
def unbroken():
    return ad.find_design(CUBE, **QUICK)


@pytest.mark.parametrize("search", ["exchange", "ace"])
@pytest.mark.parametrize("time_limit", [1e-6, 0.2])
def test_a_time_limit_ends_the_search_with_a_design(search, time_limit):
    result = ad.find_design(KINETICS, search=search, time_limit=time_limit, rng=0)
    assert result.stopped == "time_limit"
    assert len(result.design) == 20
    assert result.loss.value < float("inf")


@pytest.mark.filterwarnings("ignore:there was no time to check")
def test_a_short_limit_also_shortens_a_costly_final_scoring():
    result = ad.find_design(KINETICS.replace(runs=120), time_limit=0.05, rng=0)
    usual = ad.expected_loss(result.problem, result.design, rng=1)
    assert result.loss.diagnostics["draws"] < usual.diagnostics["draws"]
    assert result.loss.value == pytest.approx(usual.value, abs=5 * result.loss.standard_error)


def test_a_limit_that_is_not_reached_changes_nothing():
    assert_same(ad.find_design(CUBE, starts=9, time_limit=1e4, rng=0), ad.find_design(CUBE, starts=9, rng=0))


def test_progress_comes_on_the_calling_thread(capsys):
    reports = []
    result = ad.find_design(
        CUBE, progress=lambda report: reports.append((threading.get_ident(), report)), **QUICK
    )
    assert {thread for thread, _ in reports} == {threading.get_ident()}
    fractions = [report.fraction for _, report in reports]
    assert fractions == sorted(fractions)
    assert 0 < fractions[0] < fractions[-1] == 1
    assert reports[-1][1].loss == pytest.approx(result.loss.value, rel=1e-4)
    assert capsys.readouterr() == ("", "")


def test_the_bar_goes_to_standard_error(capsys):
    ad.find_design(CUBE, progress=True, **QUICK)
    printed = capsys.readouterr()
    assert not printed.out
    assert "Searching" in printed.err


def test_a_callback_cancels_and_its_exception_comes_back(unbroken):
    result = ad.find_design(CUBE, progress=lambda _: True, **QUICK)
    assert result.stopped == "cancelled"
    assert result.loss.value == pytest.approx(unbroken.trace[0].loss, rel=1e-4)
    with pytest.raises(ZeroDivisionError):
        ad.find_design(CUBE, progress=lambda _: 1 / 0, **QUICK)


@posix_only
@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("search", ["exchange", "ace"])
def test_ctrl_c_keeps_the_best_design(search):
    timer = threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT))

    def arm(report):
        if timer.ident is None:
            timer.start()

    result = ad.find_design(KINETICS.replace(runs=6, designer=None), search=search, progress=arm, rng=0)
    assert result.stopped == "interrupted"
    assert result.design["s"].max() > 200
    assert result.loss.standard_error > 0


class TestCheckpoint:
    @posix_only
    def test_a_killed_search_resumes_to_the_same_result(self, tmp_path):
        script = (
            "import altdesign as ad, os, signal, sys\n"
            "ad.find_design(ad.load_problem(sys.argv[1]), starts=300, rng=2, checkpoint=sys.argv[2],\n"
            "               progress=lambda _: os.kill(os.getpid(), signal.SIGKILL))"
        )
        path = tmp_path / "state.json"
        killed = subprocess.run([sys.executable, "-c", script, SURFACE_FILE, path], check=False)
        assert killed.returncode == -signal.SIGKILL
        # The seed comes from the file.
        assert_same(
            ad.find_design(SURFACE, starts=300, checkpoint=path), ad.find_design(SURFACE, starts=300, rng=2)
        )

    def test_it_can_be_broken_after_every_round(self, tmp_path, unbroken):
        results = [
            ad.find_design(CUBE, checkpoint=tmp_path / "state.json", progress=lambda _: True, **QUICK)
            for _ in range(len(unbroken.trace) + 2)
        ]
        assert results[0].stopped == "cancelled"
        assert_same(results[-2], unbroken)
        assert_same(results[-1], unbroken)

    def test_the_stored_sample_still_resumes(self, tmp_path):
        path = shutil.copy(TESTS / "stored" / "checkpoint_v1.json", tmp_path)
        result = ad.find_design(SURFACE, starts=300, checkpoint=path)
        assert result.seed == 2
        assert result.loss.value == pytest.approx(-0.339798, abs=1e-6)

    @pytest.mark.parametrize(
        ("damage", "change", "message"),
        [
            (lambda text: text[:-30], {}, "damaged"),
            (lambda text: text.replace('"seed": 5', '"seed": 6'), {}, "checksum"),
            (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), {}, "version 99"),
            (lambda text: "[1]", {}, "not a checkpoint"),
            (str, {"rng": 6}, "another rng"),
            (str, {"starts": 3}, "another starts"),
            (str, {"problem": CUBE.replace(runs=15)}, "another problem"),
        ],
    )
    def test_a_wrong_file_is_refused_and_kept(self, tmp_path, damage, change, message):
        path = tmp_path / "state.json"
        ad.find_design(CUBE, checkpoint=path, progress=lambda _: True, **QUICK)
        path.write_text(text := damage(path.read_text()))
        with pytest.raises(ad.ProblemError, match=message):
            ad.find_design(**{"problem": CUBE, "checkpoint": path} | QUICK | change)
        assert path.read_text() == text

    def test_spelling_out_a_default_makes_no_other_problem(self, tmp_path, unbroken):
        ad.find_design(CUBE, checkpoint=tmp_path / "state.json", progress=lambda _: True, **QUICK)
        same = CUBE.replace(fitted=CUBE.fitted.replace(coded=True), format_version=1)
        assert_same(ad.find_design(same, checkpoint=tmp_path / "state.json", **QUICK), unbroken)

    def test_an_unwritable_path_is_refused_first(self, tmp_path):
        with pytest.raises(ad.ProblemError, match="does not exist"):
            ad.find_design(CUBE, checkpoint=tmp_path / "missing" / "state.json", progress=pytest.fail)


class TestExecutor:
    def test_a_process_pool_gives_the_local_result(self):
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            result = ad.find_design(CUBE, executor=pool, **SHORT)
        assert_same(result, ad.find_design(CUBE, **SHORT))

    def test_a_time_limit_holds_while_tasks_wait(self):
        release = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            blocker = pool.submit(release.wait, 60)
            with pytest.warns(ad.DesignWarning, match="no worker was free"):
                result = ad.find_design(CUBE, time_limit=0.01, rng=1, executor=pool)
            assert not blocker.done()
            release.set()
        assert result.stopped == "time_limit"

    @posix_only
    def test_a_dask_cluster_outlives_a_worker(self):
        distributed = pytest.importorskip("distributed")
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
            distributed.Client(cluster) as client,
        ):
            victims = list(client.run(os.getpid).values())[:1]
            executor, submitted = client.get_executor(), []

            class KillsAWorker:
                """Once a round's tasks are out, so that some are lost with it."""

                def submit(self, *task):
                    submitted.append(executor.submit(*task))
                    if len(submitted) == SHORT["starts"]:
                        os.kill(victims.pop(), signal.SIGKILL)
                    return submitted[-1]

            result = ad.find_design(CUBE, executor=KillsAWorker(), **SHORT)
            assert not victims
        assert_same(result, ad.find_design(CUBE, **SHORT))
