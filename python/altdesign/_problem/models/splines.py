"""Clamped cubic B-splines with equally spaced knots, as values on a tape."""

from __future__ import annotations

from altdesign._problem.expressions import Value

DEGREE = 3


def b_splines(position: Value, size: int) -> list[Value]:
    """By Cox and de Boor's recursion, for a position from 0 to 1. The end pieces carry on outside."""
    tape = position.tape
    pieces = size - DEGREE
    knots = [0.0] * DEGREE + [index / pieces for index in range(pieces + 1)] + [1.0] * DEGREE
    # Degree 0: each piece is 1 where the position has passed its left knot but not its right one.
    inner = [tape.apply("less_equal", knot, position) for knot in knots[DEGREE + 1 : size]]
    passed = [tape.constant(1), *inner, tape.constant(0)]
    basis = {DEGREE + piece: passed[piece] - passed[piece + 1] for piece in range(pieces)}
    # Each spline of one degree splits into the rising side of one of the next, and the falling side of
    # the one before that.
    for degree in range(1, DEGREE + 1):
        raised: dict[int, Value] = {}
        for index, spline in basis.items():
            rising = spline * ((position - knots[index]) / (knots[index + degree] - knots[index]))
            falling = spline - rising
            raised[index - 1] = raised[index - 1] + falling if index - 1 in raised else falling
            raised[index] = rising
        basis = raised
    return list(basis.values())
