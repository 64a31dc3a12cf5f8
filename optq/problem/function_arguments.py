"""Reads the arguments of `Problem.from_function`, in the forms that SciPy and pyswarms take them."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from optq import limits
from optq.errors import AccuracyError, InputError, UnstableError, at_key, shown
from optq.problem.plain_function import ArrayFunction, Limit, PlainFunction
from optq.problem.question import at_design
from optq.problem.variables import Cube, Variable, corners_and_inside
from optq.problem.vectors import Vector, is_list

BOUNDS = "Give a (min, max) for each variable, as in [(-5, 5)] * 30."


class _Constraint(NamedTuple):
    """low ≤ function(x) ≤ high."""

    function: ArrayFunction
    low: Any
    high: Any


def read_vector(bounds: Any, integer: Any) -> Vector:
    """The variable `x`."""
    with at_key("bounds"):
        low, high = _read_bounds(bounds)
    with at_key("integer"):
        whole = _read_integers(integer, len(low))
    low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
    for position in np.flatnonzero(low > high):
        raise InputError(f"hold no whole number for x[{position}], which is an integer. Widen them.", "bounds")
    with at_key("bounds"):
        return Vector(tuple(map(Variable, low.tolist(), high.tolist(), whole.tolist())))


def _read_bounds(bounds: Any) -> tuple[np.ndarray, np.ndarray]:
    if bounds is None:
        raise InputError(f"are missing. {BOUNDS}")
    try:
        if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
            table = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).astype(float)
        else:
            table = np.array(bounds if is_list(bounds) else list(bounds), float)
    except (TypeError, ValueError):
        raise InputError(f"are {shown(bounds)}. {BOUNDS}") from None
    if table.ndim != 2 or 2 not in table.shape or not table.size:
        raise InputError(f"are {shown(bounds)}. {BOUNDS}")
    low, high = table if _are_lows_and_highs(bounds, table) else table.T
    if len(low) > limits.NUMBERS:
        raise InputError(f"are for {len(low):,} variables, and the limit is {limits.NUMBERS:,}.")
    for position in np.flatnonzero(~np.isfinite(low) | ~np.isfinite(high)):
        raise InputError(f"leave x[{position}] without a finite min or max. A global search needs both.")
    for position in np.flatnonzero(low > high):
        raise InputError(f"give x[{position}] a min of {low[position]:g}, above its max, {high[position]:g}.")
    return low, high


def _are_lows_and_highs(bounds: Any, table: np.ndarray) -> bool:
    """Whether these are pyswarms' (all minima, all maxima), and not SciPy's pairs. Two variables can be either."""
    if table.shape != (2, 2):
        return table.shape[1] != 2
    if not isinstance(bounds, list | tuple):
        return False
    as_pairs, as_lows_and_highs = (table[:, 0] < table[:, 1]).all(), (table[0] < table[1]).all()
    if as_pairs != as_lows_and_highs:
        return bool(as_lows_and_highs)
    if not as_pairs or isinstance(bounds[0], tuple) or (isinstance(bounds, list) and isinstance(bounds[0], list)):
        return False
    if isinstance(bounds, tuple) and isinstance(bounds[0], np.ndarray):
        return True
    raise InputError(
        f"are {shown(bounds)}, which may be two pairs, or the minima and then the maxima. Give a list of (min, max) "
        "tuples."
    )


def _read_integers(integer: Any, size: int) -> np.ndarray:
    """From positions, from a truth for each variable as in SciPy's `integrality`, or from one truth for all."""
    given = np.atleast_1d(() if integer is None else sorted(integer) if isinstance(integer, set) else integer)
    if given.dtype == bool and (given.shape == (size,) or np.ndim(integer) == 0):
        return np.broadcast_to(given, size)
    if size == 2 and given.tolist() == [1, 0]:  # SciPy's milp would make only the first an integer
        raise InputError("is [1, 0], which may mean both variables or only the first. Give True or False for each.")
    are_positions = given.ndim == 1 and given.dtype.kind in "iu" and len(set(given)) == len(given)
    if given.size and not (are_positions and given.min() >= 0 and given.max() < size):
        raise InputError(
            f"is {shown(integer)}. Give distinct positions from 0 to {size - 1}, or True or False for each variable."
        )
    return np.isin(np.arange(size), given)


def read_function(function: Any, constraints: Any, vectorized: bool, args: Any, cube: Cube) -> PlainFunction:
    """Calls each function once, which shows mistakes early, and how many numbers a constraint gives."""
    if not callable(function):
        raise InputError(f"is {shown(function)}, but must be a function of an array, f(x).", "function")
    cost = ArrayFunction(function, "The function", vectorized, args if isinstance(args, tuple) else (args,))
    _tried(cost, cube)
    listed = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    functions, found = [], list[Limit]()
    for number, given in enumerate(listed):
        with at_key("constraints"):
            constraint = _read_constraint(given, f"Constraint {number + 1}", vectorized)
            functions.append(_tried(constraint.function, cube))
            found += _limits(constraint, number, functions[-1].width or 0)
    return PlainFunction(cost, functions, found)


def _read_constraint(given: Any, what: str, vectorized: bool) -> _Constraint:
    if callable(given):
        return _Constraint(ArrayFunction(given, what, vectorized, width=None), -np.inf, 0.0)
    if isinstance(given, Mapping) and given.get("type") in ("ineq", "eq") and callable(given.get("fun")):
        function = ArrayFunction(given["fun"], what, vectorized, tuple(given.get("args", ())), None)
        return _Constraint(function, 0.0, np.inf if given["type"] == "ineq" else 0.0)  # SciPy's are at least 0
    if hasattr(given, "lb") and hasattr(given, "A"):
        return _Constraint(ArrayFunction(lambda x: (given.A @ x.T).T, what, True, width=None), given.lb, given.ub)
    if hasattr(given, "lb") and hasattr(given, "fun"):
        return _Constraint(ArrayFunction(given.fun, what, vectorized, width=None), given.lb, given.ub)
    raise InputError(
        f"{what} is {shown(given)}. Give a function g for g(x) <= 0, or one of SciPy's: a dict with 'type' and 'fun', "
        "a LinearConstraint or a NonlinearConstraint."
    )


def _limits(constraint: _Constraint, number: int, width: int) -> Iterator[Limit]:
    try:
        lows, highs = (np.broadcast_to(end, width).astype(float).tolist() for end in (constraint.low, constraint.high))
    except (TypeError, ValueError):
        raise InputError(f"{constraint.function.what} gives {width} numbers, and its bounds do not match.") from None
    for position, (low, high) in enumerate(zip(lows, highs)):
        name = f"g{number + 1}" if width == 1 else f"g{number + 1}_{position + 1}"
        if low == high:
            yield Limit(name, number, position, 1.0, high, equal=True)
            continue
        has_both = low > -np.inf and high < np.inf
        if low > -np.inf:
            yield Limit(f"{name}_min" if has_both else name, number, position, -1.0, low, equal=False)
        if high < np.inf:
            yield Limit(f"{name}_max" if has_both else name, number, position, 1.0, high, equal=False)


def _tried(function: ArrayFunction, cube: Cube) -> ArrayFunction:
    """The function with its width, from the first design at which it works."""
    points = [np.full(len(cube.names), 0.5), *corners_and_inside(len(cube.names))[::-1]]
    errors = []
    for design in cube.designs(np.array(points)):
        # A population is never square here, so a function that takes its columns for designs is found out.
        count = 1 if not function.vectorized else 3 if len(design) == 2 else 2
        try:
            with np.errstate(all="ignore"):
                return dataclasses.replace(function, width=function(np.tile(design, (count, 1))).shape[1])
        except InputError as error:
            errors.append((error, design))
        except (UnstableError, AccuracyError):
            if function.width:
                return function
    if not errors:
        raise InputError(f"{function.what} has no value at any design that was tried. Return inf at such a design.")
    first, design = errors[0]
    is_alike_everywhere = len({str(error) for error, _ in errors}) == 1
    raise first if is_alike_everywhere else at_design(first, {"x": design.tolist()})
