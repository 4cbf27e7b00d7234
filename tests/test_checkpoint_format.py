"""The checkpoint's format: it stays as it is, older versions are read, and a faulty state is refused."""

import copy
import hashlib
import json
import pickle
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import pytest
import released_objects

import altdesign as ad
from altdesign._core import Search
from altdesign._problem import lower
from altdesign._verbs.search import checkpoint_v1
from altdesign._verbs.search.identity import digest

STORED = Path(__file__).parent / "stored"
RELEASE = STORED / "b6c792d"
#: The digests of a problem around each kind of part, by format version. Version 1's are the release's own.
DIGESTS = json.loads((STORED / "checkpoint_digests.json").read_text())
#: The search of checkpoint_v2.json.
PROBLEM = ad.Problem(
    factors={"x": [-1, 0, 1], "salt": ["KCl", "NaCl"]},
    runs=6,
    blocks=[3, 3],
    existing={"x": [0], "salt": ["KCl"]},
    fitted=ad.LinearModel("x + salt"),
    loss="D",
)
SETTINGS = {"starts": 2, "rng": 7}
DESIGN = ("search", "tasks", 0, "from")
EXCHANGE = ("search", "schedule", "exchange")
MISSING = object()

parts = cache(released_objects.parts)


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def changed(file, place, value):
    """A copy of the file with one entry of its content changed, and a checksum that is right."""
    file = copy.deepcopy(file)
    *parents, last = ("content", *place)
    parent = reduce(getitem, parents, file)
    if value is MISSING:
        del parent[last]
    else:
        parent[last] = value
    return file | {"checksum": hashlib.sha256(json.dumps(file.get("content")).encode()).hexdigest()}


def places(value, prefix=()):
    """Every entry at any depth, but only the first of each list."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value[:1])):
            yield (*prefix, key)
            yield from places(value[key], (*prefix, key))


def layout(value):
    """The keys and the types, without the values."""
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    return [layout(item) for item in value[:1]] if isinstance(value, list) else type(value)


def resume(file, path, problem=PROBLEM, **settings):
    path.write_text(json.dumps(file))
    return ad.find_design(problem, checkpoint=path, **settings or SETTINGS)


def assert_refused(file, path, message, problem=PROBLEM, **settings):
    with pytest.raises(ad.ProblemError, match=message) as refusal:
        resume(file, path, problem, **settings)
    assert refusal.value.code == "bad_checkpoint"
    assert refusal.value.key == "checkpoint"
    assert str(path) in refusal.value.cause
    assert read(path) == file


@pytest.fixture
def sample():
    return read(STORED / "checkpoint_v2.json")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


def test_a_search_writes_the_layout_of_the_stored_sample(sample, path):
    ad.find_design(PROBLEM, checkpoint=path, progress=lambda _: True, **SETTINGS)
    written = read(path)
    assert written["format_version"] == sample["format_version"] == 2
    assert written["content"]["identity"] == sample["content"]["identity"]
    assert layout(written) == layout(sample)


def test_the_stored_sample_resumes(sample, path):
    result = resume(sample, path)
    assert list(result.trace[0]) == sample["content"]["trace"][0]
    assert result.stopped == "converged"
    assert result.loss.value == pytest.approx(ad.find_design(PROBLEM, **SETTINGS).loss.value)


@pytest.mark.parametrize("file", sorted(RELEASE.glob("*.checkpoint.json")), ids=lambda file: file.name)
def test_a_released_state_is_stored_again_as_it_was(file):
    problem = ad.load_problem(RELEASE / f"{file.name.split('.')[0]}.problem.json")
    state = read(file)["content"]["search"]
    assert Search.restore(lower(problem).engine, state).state() == state


@pytest.mark.parametrize("name", DIGESTS)
def test_a_problem_keeps_its_digests(name):
    _, make_problem = parts()[name]
    problem = make_problem(pickle.loads((RELEASE / "objects" / f"{name}.pickle").read_bytes()))
    assert {"1": checkpoint_v1.problem_digest(problem), "2": digest(problem)} == DIGESTS[name]


@pytest.mark.parametrize("cls", [ad.Problem, ad.Range, ad.NonlinearModel, ad.Uniform, ad.Noise, ad.Loss])
def test_digests_do_not_depend_on_the_name_of_a_class(cls):
    problem = released_objects.problem()
    before = [checkpoint_v1.problem_digest(problem), digest(problem)]
    name = cls.__name__
    cls.__name__ = cls.__qualname__ = "Renamed"
    try:
        assert [checkpoint_v1.problem_digest(problem), digest(problem)] == before
    finally:
        cls.__name__ = cls.__qualname__ = name


def test_problems_that_differ_have_different_digests():
    problems = [
        released_objects.with_prior(ad.Uniform(1, 2)),
        released_objects.with_prior(ad.LogUniform(1, 2)),
        released_objects.with_prior(ad.Gamma(shape=3, scale=2)),
        released_objects.with_prior(ad.InverseGamma(shape=3, scale=2)),
        PROBLEM,
        PROBLEM.replace(factors=dict(reversed(PROBLEM.factors.items()))),
    ]
    assert len({digest(problem) for problem in problems}) == len(problems)


def test_version_1_is_rewritten_as_version_2(path):
    problem = ad.load_problem(RELEASE / "region.problem.json")
    old = read(RELEASE / "region.early.checkpoint.json")
    assert_refused(old, path, "another problem", problem.replace(loss="D"), starts=64)
    result = resume(old, path, problem, starts=64)
    assert read(path)["format_version"] == 2
    assert ad.find_design(problem, starts=64, checkpoint=path).design.equals(result.design)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ((), MISSING, "no content"),
        (("identity",), [], "`identity`"),
        (("seed",), 8, "`seed`"),
        (("seconds",), -1, "`seconds`"),
        (("trace", 0), [1, 2], "`trace`"),
        (("search",), MISSING, "`search`"),
        (("search", "budget"), MISSING, "budget"),
        (("search", "budget", "kind"), "other", "other"),
        (("search", "budget", "runs"), 7, "`runs`"),
        (("search", "budget", "draws"), 0, "`draws`"),
        (("search", "budget", "planned"), float("inf"), "`planned`"),
        (("search", "tasks"), [], "tasks do not fit"),
        (("search", "schedule"), None, "tasks do not fit"),
        (("search", "schedule"), {"ace": {"chains": [], "raced": False}}, "tasks do not fit"),
        (("search", "tasks", 0, "steering", "draws"), 10**12, "`draws`"),
        (("search", "tasks", 0, "steering", "draws"), None, "`draws`"),
        (("search", "tasks", 0, "job", "climb", "starts", "end"), 0, "`starts`"),
        ((*EXCHANGE, "polished"), 9, "`polished`"),
        ((*EXCHANGE, "finalists", 0, "design", "values"), [0, 0, 0], "wrong number of runs"),
        ((*DESIGN, "columns"), 0, "wrong number of runs or columns"),
        ((*DESIGN, "values", -1), MISSING, "wrong number of runs or columns"),
        # The last run's block and text level, and the existing run.
        ((*DESIGN, "values", -1), 9, "does not allow"),
        ((*DESIGN, "values", -2), 2, "does not allow"),
        ((*DESIGN, "values", 0), 1, "does not allow"),
    ],
)
def test_an_inconsistent_state_is_refused_and_kept(sample, path, place, value, message):
    assert_refused(changed(sample, place, value), path, f"is damaged: .*{message}")


@pytest.mark.parametrize(
    "value",
    [MISSING, None, -1, 0, 2**64 - 1, pytest.param(10**400, id="huge"), float("nan"), "text", [], {}],
)
def test_no_wrong_entry_raises_anything_but_a_refusal(sample, path, value):
    codes = set()
    for place in places(sample["content"]):
        path.write_text(json.dumps(changed(sample, place, value)))
        try:
            ad.find_design(PROBLEM, checkpoint=path, progress=lambda _: True, **SETTINGS)
        except ad.ProblemError as error:
            codes.add(error.code)
    assert codes == {"bad_checkpoint"}
