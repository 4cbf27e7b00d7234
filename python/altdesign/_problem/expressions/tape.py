"""Builds the tapes that Rust runs, and runs them in NumPy for checks made while a problem is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Node(NamedTuple):
    """One step of a tape. Its operands are the positions of earlier nodes, and unused ones are 0."""

    op: str
    #: For an "input", this is which input it is.
    first: int = 0
    second: int = 0
    third: int = 0
    #: Of a "constant".
    value: float = 0.0

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.first, self.second, self.third)[: _ARITY.get(self.op, 1)]


# The number of operands, where it is not 1.
_ARITY = {"input": 0, "constant": 0, "where": 3} | dict.fromkeys(
    [
        "add",
        "sub",
        "mul",
        "div",
        "pow",
        "minimum",
        "maximum",
        "less",
        "less_equal",
        "equal",
        "not_equal",
        "and",
        "or",
    ],
    2,
)


class TapePlan(TypedDict):
    """A finished tape, as the plan holds it."""

    inputs: int
    nodes: list[Node]
    outputs: list[int]


@dataclass(frozen=True)
class Value:
    """A node of a tape. Arithmetic on it appends further nodes."""

    tape: Tape
    index: int

    def __add__(self, other: Value | float) -> Value:
        return self.tape.apply("add", self, other)

    def __sub__(self, other: Value | float) -> Value:
        return self.tape.apply("sub", self, other)

    def __mul__(self, other: Value | float) -> Value:
        return self.tape.apply("mul", self, other)

    def __truediv__(self, other: Value | float) -> Value:
        return self.tape.apply("div", self, other)

    def equals(self, other: Value | float) -> Value:
        return self.tape.apply("equal", self, other)

    @property
    def op(self) -> str:
        return self.tape.nodes[self.index].op

    @property
    def operands(self) -> list[Value]:
        return [Value(self.tape, index) for index in self.tape.nodes[self.index].operands]


class Tape:
    """A growing list of operations on `inputs`."""

    def __init__(self, inputs: int) -> None:
        self.nodes: list[Node] = []
        self.inputs: list[Value] = []
        self.add_inputs(inputs)

    def add_inputs(self, count: int) -> list[Value]:
        added = [self._append(Node("input", len(self.inputs) + offset)) for offset in range(count)]
        self.inputs += added
        return added

    def _append(self, node: Node) -> Value:
        self.nodes.append(node)
        return Value(self, len(self.nodes) - 1)

    def constant(self, value: float) -> Value:
        return self._append(Node("constant", value=float(value)))

    def apply(self, op: str, *operands: Value | float) -> Value:
        indices = [(item if isinstance(item, Value) else self.constant(item)).index for item in operands]
        return self._append(Node(op, *indices))

    def finish(self, outputs: Iterable[Value]) -> TapePlan:
        """The plain form, holding only what the outputs need."""
        wanted = [output.index for output in outputs]
        needed = set(wanted)
        for index in reversed(range(len(self.nodes))):
            if index in needed:
                needed.update(self.nodes[index].operands)
        position = {old: new for new, old in enumerate(sorted(needed))}
        nodes = []
        for index in position:
            node = self.nodes[index]
            renumbered = [position[operand] for operand in node.operands]
            nodes.append(Node(node.op, *renumbered) if renumbered else node)
        return {"inputs": len(self.inputs), "nodes": nodes, "outputs": [position[index] for index in wanted]}


# A run keeps the value of every node for every row.
_MOST_VALUES = 2**22
_NUMPY_NAMES = {"neg": "negative", "sub": "subtract", "mul": "multiply", "div": "divide", "pow": "power"} | {
    op: f"logical_{op}" for op in ("and", "or", "not")
}
_erfc = np.vectorize(math.erfc, otypes=[float])
# The operations that NumPy lacks. These may differ from SciPy's in the last digits.
_ROUGH_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "erf": np.vectorize(math.erf, otypes=[float]),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "exprel": lambda x: np.where(x == 0, 1, np.expm1(x) / x),
    "ndtr": lambda x: _erfc(-x / math.sqrt(2)) / 2,
}


def _function(op: str, *, is_rough: bool) -> Callable[..., Any]:
    """NumPy's function for an operation, or else SciPy's, which is slow to import."""
    function: Callable[..., Any] | None = getattr(np, _NUMPY_NAMES.get(op, op), None)
    if function is not None:
        return function
    if is_rough:
        return _ROUGH_FUNCTIONS[op]
    from scipy import special

    special_function: Callable[..., Any] = getattr(special, op)
    return special_function


def run_in_pieces(tape: TapePlan, rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """The outputs x rows, for any number of rows of inputs, in bounded memory."""
    size = max(1, _MOST_VALUES // len(tape["nodes"]))
    outputs = np.empty((len(tape["outputs"]), len(rows)))
    for start in range(0, len(rows), size):
        outputs[:, start : start + size] = run(tape, list(rows[start : start + size].T))
    return outputs


def run(tape: TapePlan, inputs: Sequence[ArrayLike], *, is_rough: bool = False) -> list[NDArray[np.float64]]:
    """The outputs, each with the shape that the inputs broadcast to.

    A check that does not hang on the last digits sets `is_rough`, which spares the import of SciPy.
    """
    arrays = [np.asarray(item, dtype=float) for item in inputs]
    values: list[NDArray[np.float64]] = []
    with np.errstate(all="ignore"):
        for node in tape["nodes"]:
            if node.op == "input":
                value = arrays[node.first]
            elif node.op == "constant":
                value = np.asarray(node.value)
            else:
                value = _function(node.op, is_rough=is_rough)(*(values[operand] for operand in node.operands))
            values.append(np.asarray(value, dtype=float))
    shape = np.broadcast_shapes(*{array.shape for array in arrays})
    return [np.broadcast_to(values[output], shape) for output in tape["outputs"]]
