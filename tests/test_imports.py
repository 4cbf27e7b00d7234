"""No import cycles, in either language. `python tests/import_graph.py` prints any that there are."""

import pytest
from import_graph import CRATES, PACKAGE, cycles, python_graph, rust_graph


def test_the_package_has_no_cycles():
    assert cycles(python_graph(PACKAGE)) == []


@pytest.mark.parametrize("crate", CRATES, ids=lambda crate: crate.name)
def test_the_crate_has_no_cycles(crate):
    assert cycles(rust_graph(crate)) == []


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize(
    ("text", "is_cyclic"),
    [
        ("from .a import thing", True),
        ("import sample.a", True),
        ("def later():\n    from . import a", True),
        ("if TYPE_CHECKING:\n    from sample.a import Thing", True),
        ("import a  # from . import a", False),
    ],
)
def test_python_cycles_are_found(tmp_path, text, is_cyclic):
    package = write(tmp_path / "sample", {"__init__.py": "", "a.py": "from . import b", "b.py": text})
    assert cycles(python_graph(package)) == ["a -> b -> a"] * is_cyclic


def test_folders_can_form_a_cycle_where_files_do_not(tmp_path):
    files = dict.fromkeys(["__init__.py", "a/__init__.py", "a/low.py", "b/__init__.py", "b/low.py"], "")
    files |= {"a/high.py": "from ..b import low", "b/high.py": "from sample.a.low import thing"}
    assert cycles(python_graph(write(tmp_path / "sample", files))) == ["a/ -> b/ -> a/"]


@pytest.mark.parametrize(
    ("text", "is_cyclic"),
    [
        ("use super::Thing;", True),
        ("use super::*;", True),
        ("use crate::{other::{self, One as Two}, parent::{Thing,},};", True),
        ("fn make<'a>(quote: &'a str) { ('\"', crate::parent::Thing::<f64>::new(\"\")); }", True),
        ("mod inner { use super::super::Thing; }", True),
        ("struct A { #[cfg(test)] count: u8 } use super::Thing;", True),
        ("#[cfg(test)] mod tests { fn a() {} } use super::Thing;", True),
        ("mod inner { use super::Own; }", False),
        ("use super::super::other::One;", False),
        ("pub(in crate::parent) struct Own;", False),
        ('// use super::Thing;\nconst TEXT: &str = "super::Thing";', False),
        ("#[cfg(test)] impl<A, B> Own<A, B> { fn a() { super::Thing; } }", False),
        ("#[cfg(test)] mod tests;", False),
    ],
)
def test_rust_cycles_are_found(tmp_path, text, is_cyclic):
    files = {
        "src/lib.rs": "mod other; pub mod parent;",
        "src/other.rs": "",
        "src/parent/mod.rs": "mod child; pub use child::Own;",
        "src/parent/child.rs": text,
        "src/parent/child/tests.rs": "use crate::parent::Thing;",
    }
    assert cycles(rust_graph(write(tmp_path, files))) == ["parent -> parent/child -> parent"] * is_cyclic
