"""Finds import cycles in the Python package and in each Rust crate. Run it to print them.

A module is a file, and is known by its path of names from the root, such as ("model", "prior"). There must be
no cycle among files, and none among the entries of a folder that passes through two of its subfolders.
"""

import ast
import re
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "python" / "altdesign"
CRATES = sorted(manifest.parent for manifest in ROOT.glob("rust/*/Cargo.toml"))

Module = tuple[str, ...]
# For each module, those that it imports.
Graph = dict[Module, set[Module]]

_RUST_TOKEN = re.compile(
    r"""(?P<ignored>//[^\n]*|/\*.*?\*/|b?r(?P<hashes>\#*)".*?"(?P=hashes)|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.[^']*)')
    |::|\$?\w+|\S""",
    re.DOTALL | re.VERBOSE,
)
_CFG_TEST = ["#", "[", "cfg", "(", "test", ")", "]"]
_ITEM_KEYWORDS = {"fn", "impl", "use", "mod", "struct", "enum", "trait", "type", "const", "static", "let"}


def python_graph(package: Path) -> Graph:
    """Every import counts, also inside a function or under TYPE_CHECKING."""
    files = {_module_of(file, package, "__init__"): file for file in package.rglob("*.py")}
    graph: Graph = {module: set() for module in files}
    # An extension module, which imports nothing, is known by its stub.
    graph |= {_module_of(stub, package, "__init__"): set() for stub in package.glob("*.pyi")}
    for module, file in files.items():
        for path in _python_paths(file, package):
            graph[module].add(_deepest(path, graph))
    return graph


def _python_paths(file: Path, package: Path) -> Iterator[Module]:
    folder = (package.name, *file.parent.relative_to(package).parts)
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = folder[: len(folder) + 1 - node.level] if node.level else ()
            names = [".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names]
        else:
            continue
        for name in names:
            first, *rest = name.split(".")
            if first == package.name:
                yield tuple(rest)


def rust_graph(crate: Path) -> Graph:
    """Every path counts that starts with `crate`, `super`, `self` or a child's name, unless only in tests."""
    source = crate / "src"
    files = {_module_of(file, source, "lib", "mod"): file for file in source.rglob("*.rs")}
    # Only the files that a declaration outside tests leads to.
    tokens: dict[Module, list[str]] = {}
    pending: list[Module] = [()]
    while pending:
        module = pending.pop()
        tokens[module] = _rust_tokens(files[module])
        pending += [(*module, name) for name in re.findall(r"\bmod (\w+) ;", " ".join(tokens[module]))]
    # An exported macro is named from the root, but belongs to the file that defines it.
    macros = {
        (name,): module
        for module, words in tokens.items()
        for name in re.findall(r"macro_export \] macro_rules ! (\w+)", " ".join(words))
    }
    graph: Graph = {module: set() for module in tokens}
    for module, words in tokens.items():
        for path in _rust_paths(words, module, graph):
            graph[module].add(macros.get(path, _deepest(path, graph)))
    return graph


def _rust_tokens(file: Path) -> list[str]:
    """Without comments, literal text, or anything marked `#[cfg(test)]`."""
    matches = _RUST_TOKEN.finditer(file.read_text(encoding="utf-8"))
    tokens = deque(match[0] for match in matches if not match["ignored"])
    kept: list[str] = []
    while tokens:
        kept.append(tokens.popleft())
        if kept[-len(_CFG_TEST) :] == _CFG_TEST:
            del kept[-len(_CFG_TEST) :]
            _drop_item(tokens)
    return kept


def _drop_item(tokens: deque[str]) -> None:
    """An item ends at its semicolon or closing brace; a field or an arm also ends at its comma."""
    endings = {";", "}", ","}
    depth = 0
    while depth or tokens[0] not in ")]}":
        token = tokens.popleft()
        depth += (token in "([{") - (token in ")]}")
        if token in _ITEM_KEYWORDS:
            endings.discard(",")
        if depth == 0 and token in endings:
            return


def _rust_paths(words: list[str], module: Module, modules: Graph) -> Iterator[Module]:
    tokens = deque(words)
    # The module that the code is in, for each open brace. An inline `mod` makes it deeper than the file's.
    scopes = [module]
    previous = ""
    while len(tokens) > 2:
        here = scopes[-1]
        is_local = tokens[0] in ("crate", "super", "self") or (*here, tokens[0]) in modules
        if is_local and tokens[1] == "::" and previous != "::":
            paths = _take_paths(tokens, here)
            # `pub(in path)` imports nothing.
            if not (previous == "in" and tokens[0] == ")"):
                yield from paths
            continue
        token = tokens.popleft()
        if token == "{":
            scopes.append(here)
        elif token == "}":
            scopes.pop()
        elif previous == "mod" and tokens[0] == "{":
            scopes.append((*here, token))
            tokens.popleft()
        previous = token


def _take_paths(tokens: deque[str], prefix: Module) -> list[Module]:
    """Consumes a path, or a tree of them such as `a::{b, c::{self, D as E}}`."""
    if tokens[0] == "{":
        paths = []
        while tokens.popleft() != "}":
            if tokens[0] != "}":
                paths += _take_paths(tokens, prefix)
            while tokens[0] not in ",}":
                tokens.popleft()
        return paths
    name = tokens.popleft()
    path = {"crate": (), "super": prefix[:-1], "self": prefix}.get(name, (*prefix, name))
    if tokens[0] != "::":
        return [path]
    tokens.popleft()
    return _take_paths(tokens, path)


def _module_of(file: Path, root: Path, *folder_files: str) -> Module:
    """`folder_files` are the names of files that stand for their folder."""
    parts = file.relative_to(root).with_suffix("").parts
    return parts[:-1] if parts[-1] in folder_files else parts


def _deepest(path: Module, modules: Graph) -> Module:
    while path not in modules:
        path = path[:-1]
    return path


def cycles(graph: Graph) -> list[str]:
    """The shortest cycle through each file and each folder that lies on one."""
    found = [" -> ".join(map(_name, cycle)) for cycle in _shortest_cycles(graph)]
    folders = {module[:-1] for module in graph}
    for cycle in _shortest_cycles(_between_siblings(graph)):
        if len(folders.intersection(cycle)) > 1:
            found.append(" -> ".join(_name(entry) + "/" * (entry in folders) for entry in cycle))
    return found


def _name(module: Module) -> str:
    return "/".join(module) or "(root)"


def _between_siblings(graph: Graph) -> Graph:
    """Each import as an edge between two entries of the deepest folder that holds both of its ends."""
    siblings: Graph = {}
    for module, imports in graph.items():
        for other in imports:
            for depth, (own_name, other_name) in enumerate(zip(module, other, strict=False), 1):
                if own_name != other_name:
                    siblings.setdefault(module[:depth], set()).add(other[:depth])
                    break
    return siblings


def _shortest_cycles(graph: Graph) -> list[list[Module]]:
    by_members: dict[frozenset[Module], list[Module]] = {}
    for start in sorted(graph):
        # A breadth-first search, which ends when a route leads back.
        routes = deque([start, other] for other in sorted(graph[start] - {start}))
        seen = set()
        while routes and routes[0][-1] != start:
            route = routes.popleft()
            if route[-1] not in seen:
                seen.add(route[-1])
                routes += ([*route, other] for other in sorted(graph.get(route[-1], ())))
        if routes:
            by_members.setdefault(frozenset(routes[0]), routes[0])
    return list(by_members.values())


if __name__ == "__main__":
    graphs = {PACKAGE: python_graph(PACKAGE)} | {crate: rust_graph(crate) for crate in CRATES}
    lines = [
        f"{place.relative_to(ROOT)}: {cycle}" for place, graph in graphs.items() for cycle in cycles(graph)
    ]
    print("\n".join(lines) or "No cycles.")
    sys.exit(bool(lines))
