"""Problem files as people save them, their schema, and fuzzing: only ProblemError may come out."""

import contextlib
import copy
import json
import tomllib
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lowering import problem

import altdesign as ad
from altdesign._problem import lower

ROOT = Path(__file__).parents[1]
TEXTS = [path.read_text(encoding="utf-8") for path in sorted((ROOT / "examples").glob("*.toml"))]
ACCENTED = (
    (ROOT / "examples" / "michaelis_menten.toml")
    .read_text(encoding="utf-8")
    .replace("km =", '"clé" =')
    .replace("km", "clé")
)
EVERYTHING_ELSE = {
    "runs": 6,
    "loss": {"name": "A", "targets": {"t": "p / q"}, "weights": {"t": 2}},
    "factors": {
        "a": {"low": 0, "high": 1, "step": 0.5},
        "b": {"low": 0, "high": 1},
        "g": {"levels": ["u", "v"]},
    },
    "mixture": {"factors": ["a", "b"], "total": 1},
    "constraints": ["a <= 0.5 or g == 'u'"],
    "blocks": [3, 3],
    "max_replicates": 2,
    "existing": {"a": [1], "b": [0], "g": ["u"], "block": [1]},
    "candidates": {"a": [1, 0], "b": [0, 1], "g": ["u", "v"]},
    "fitted": {
        "model": "average",
        "models": {
            "one": {
                "model": "nonlinear",
                "probability": 0.5,
                "mean": {"y": "p * a", "z": "q * b"},
                "noise": {"y": {"sd": "gamma(shape=2, rate=1)"}, "z": {"cv": 0.1, "df": 4}},
                "priors": {"p, q": {"mean": [1, 2], "covariance": [[1, 0], [0, 1]]}},
            },
            "two": {
                "model": "ode",
                "time": "a",
                "mean": {"y": "m", "z": "q"},
                "states": {"m": {"start": 0, "rate": "-p * m"}},
                "doses": [{"state": "m", "amount": 1, "time": [0, 0.5]}],
                "priors": {"p": {"draws": {"p": list(range(20))}}, "q": "beta(2, 2)"},
            },
        },
    },
    "designer": {"model": "glm", "family": "poisson", "terms": "a + g", "priors": {"*": 0}, "dispersion": 1},
}
TABLES = [*map(tomllib.loads, TEXTS), EVERYTHING_ELSE]
FUZZ = settings(derandomize=True, deadline=None, max_examples=150, database=None)
pytestmark = pytest.mark.filterwarnings(
    "ignore::altdesign.DesignWarning", "ignore::SyntaxWarning", "error::RuntimeWarning"
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    expected = ad.Problem.from_dict(tomllib.loads(ACCENTED))
    for name, text in (
        ("p.toml", ACCENTED),
        ("p.json", json.dumps(expected.to_dict(), indent=1, ensure_ascii=False)),
    ):
        (tmp_path / name).write_text(text, encoding=encoding, newline=newline)
        assert ad.load_problem(tmp_path / name) == expected


def test_tables_are_found_beside_the_file_and_kept(tmp_path):
    (tmp_path / "done.csv").write_text("S;rate\n0,5;3\n7;4\n")
    (tmp_path / "draws.csv").write_text("km\n" + "\n".join(map(str, range(20, 60))))
    text = 'existing = "done.csv"\n' + ACCENTED.replace("clé", "km")
    (tmp_path / "p.toml").write_text(text + '[designer.priors]\nkm = { draws = "draws.csv" }')
    keys = ad.load_problem(tmp_path / "p.toml").to_dict()
    assert keys["existing"] == {"s": [0.5, 7]}
    assert keys["designer"]["priors"]["km"] == {"draws": {"km": list(range(20, 60))}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b'[factors]\nconstraints = ["a < 1", "b < 1"]', "factors.constraints: .*Move it above"),
        (b"[fitted.constants]\nmax_replicates = 2", "Move it above"),
        ("[factors]\ndébit = 1".encode(), "accents"),
        (b'existing = "C:\\Users\\runs.csv"', "path"),
        (b"runs = 3\nloss = D\n", 'line 2.*"quotes"'),
        (b'{"runs": 1, "runs": 2}', "appears twice"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"runs = " + b"9" * 5000, "not valid TOML"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (None, "no file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_explained(tmp_path, content, message):
    if content is not None:
        (tmp_path / "p.toml").write_bytes(content)
    with pytest.raises(ad.ProblemError, match=message):
        ad.load_problem(tmp_path / "p.toml")


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "p.toml").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(ad.ProblemError, match="limit of 50 MB"):
        ad.load_problem(tmp_path / "p.toml")


def test_the_published_schema_has_today_s_keys_choices_and_bounds():
    def rules(part):
        # The rest of a schema varies with pydantic's version.
        words = ("enum", "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")
        found = [(key, table[key]) for table, key in places(part) if key in words]
        return {(key, tuple(value) if key == "enum" else value) for key, value in found}

    def keys(schema):
        parts = {"": schema, **schema["$defs"]}
        return {
            (name, key): rules(value)
            for name, part in parts.items()
            for key, value in part["properties"].items()
        }

    published = json.loads((ROOT / "docs" / "problem.schema.json").read_text(encoding="utf-8"))
    assert keys(published) == keys(ad.problem_schema()), "run: altdesign schema > docs/problem.schema.json"
    for schema in (published, ad.problem_schema()):
        validator = jsonschema.Draft202012Validator(schema)
        for table in TABLES:
            validator.validate(table)
            validator.validate(ad.Problem.from_dict(table).to_dict())
        for fault in (
            {"run": 1},
            {"runs": 0},
            {"runs": 10**6},
            {"loss": "Q"},
            {"loss": "custom"},
            {"loss": {"name": "DP", "alpha": 5}},
            {"fitted": {"model": "linear", "term": "a"}},
            {"fitted": {"model": "linear", "terms": "a", "probability": -1}},
        ):
            assert not validator.is_valid(TABLES[0] | fault)


def places(value):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value[:3]) if isinstance(value, list) else ()
    )
    return [found for key, child in children for found in [(value, key), *places(child)]]


KEYS = sorted(
    {key for table in TABLES for _, key in places(table) if isinstance(key, str)} | {"interest", "self"}
)
PIECES = [table[key] for whole in TABLES for table, key in places(whole)]
JUNK = st.recursive(
    st.one_of(
        st.none(),
        st.booleans(),
        st.integers(),
        st.floats(),
        st.text("ab, `.", max_size=4),
        st.sampled_from(KEYS),
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3),
    max_leaves=5,
)
TOKENS = [
    *"sg()+-*/^:~|&<>=,.'`[]{}#%\\\n\0é 012",
    "**",
    "vmax",
    "km",
    " in ",
    " not ",
    "I(",
    "C(",
    "exp(",
    "1e400",
    "'u'",
    "%in%",
]


@FUZZ
@given(st.data())
def test_fuzzed_tables(data):
    keys = copy.deepcopy(data.draw(st.sampled_from([*TABLES, *[EVERYTHING_ELSE] * 4])))
    for _ in range(data.draw(st.integers(1, 2))):
        table, key = data.draw(st.sampled_from(places(keys)))
        if isinstance(table, dict):
            key = data.draw(st.just(key) | st.sampled_from(KEYS))
        table[key] = copy.deepcopy(data.draw(JUNK | st.sampled_from(PIECES)))
    with contextlib.suppress(ad.ProblemError):
        made = ad.Problem.from_dict(keys)
        try:
            assert ad.Problem.from_dict(json.loads(json.dumps(made.to_dict()))) == made
        except ad.ProblemError as error:
            pytest.fail(f"a problem's own dict was refused: {error}")
        assert lower(made).engine.methods()


@FUZZ
@given(st.lists(st.sampled_from(TOKENS), max_size=7).map("".join))
def test_fuzzed_expressions(text):
    for keys in (
        {"fitted": {"model": "nonlinear", "mean": f"vmax * km * {text}", "priors": {"vmax": 1, "km": 1}}},
        {"fitted": {"model": "linear", "terms": text}},
        {"designer": {"priors": {"km": f"uniform({text})"}}},
        {"constraints": [text]},
    ):
        with contextlib.suppress(ad.ProblemError):
            assert lower(problem(factors={"s": (0, 1), "g": ["u", "v"]}, **keys)).engine.methods()
