"""Machine code made from a trace must give what NumPy gives, to the last bit, or refuse."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
from scipy import special

from sojourn.components import as_array, may_hold
from sojourn_plugins.engines.microsim.tracing import inner_loops
from sojourn_plugins.engines.microsim.tracing.instructions import LANES
from sojourn_plugins.engines.microsim.tracing.machine import Machine
from sojourn_plugins.engines.microsim.tracing.program import Program, Untraceable, refusals_heard
from sojourn_plugins.engines.microsim.tracing.traced import loaded, traced

AWKWARD = [0.0, 1.0, -1.0, 0.5, 2.0, -2.5, 3.0, 25.0, 1e-300, 1e300, np.inf, -np.inf, np.nan]


def column(values, kind=float):
    return np.array(values, kind).reshape(-1, 1, 1)


def pairs(values, kind=float):
    return [column(each, kind) for each in zip(*itertools.product(values, repeat=2), strict=True)]


def compiled(function, *arrays):
    program = Program(1, arrays[0].shape)
    with refusals_heard():
        result = function(*(loaded(program, each) for each in arrays))
    program.store(found := np.zeros(program.shape, result.dtype), result.values[0])
    Machine(program).run(0)
    return found


def assert_as_numpy(function, *arrays):
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(compiled(function, *arrays), function(*arrays), strict=True)


def written_over(a, b):
    own = a * 2
    own += b
    return np.sqrt(own, out=own)


def assigned(a, b):
    own = a * 1
    own[b > 1] = 0
    as_array(own, float)[a < 0] = 3
    return own if isinstance(own, np.ndarray) else a


UFUNCS = """
    add subtract multiply divide power remainder floor_divide hypot logaddexp maximum minimum fmax
    fmin less less_equal greater greater_equal equal not_equal logical_and logical_or logical_not
    negative positive absolute sqrt square floor ceil rint sign exp expm1 log log1p tan isnan isinf
    isfinite
"""
OF_FLOATS = {
    name: lambda *given, ufunc=ufunc: ufunc(*given[: ufunc.nin])
    for name in UFUNCS.split()
    for ufunc in [getattr(np, name)]
}
OF_FLOATS |= {
    "a function of SciPy": lambda a, b: special.ndtr(a) + special.boxcox(a, b),
    "powers": lambda a, b: a**2 + b**3 + abs(a) ** 0.5 + b**-1,
    "where": lambda a, b: np.where(a, b, 7),
    "select": lambda a, b: np.select([a < 0, b < 1, a > 2], [b, 4, a], -1),
    "clip": lambda a, b: np.clip(a, -1, 2) + b.clip(0.0, np.inf) + a.clip(max=1),
    "round": lambda a, b: np.round(a / 7, 3) + (b / 3).round(),
    "search": lambda a, b: np.searchsorted([0, 1, 3], a) + 9 * np.searchsorted([0, 2], b, "right"),
    "masks as numbers": lambda a, b: (a > b) * 2 + ((a < 1) + (b < 1)) * 0.5 - ~(a == 2),
    "bits": lambda a, b: (a.view(np.int64) ^ b.view(np.int64)) + (a > 0).view(np.uint8),
    "like": lambda a, b: np.ones_like(a, int) + np.zeros_like(b),
    "assigned": assigned,
    "between knots": lambda a, b: np.interp(a, [-1, 0.5, 3], [4, 0.5, 5.5]),
    "in place": written_over,
}


@pytest.mark.parametrize("name", OF_FLOATS)
def test_floats_fare_as_in_numpy(name):
    random = np.random.default_rng(1)
    drawn = [column(random.normal(0, 3, 200)) for _ in range(2)]
    given = map(np.concatenate, zip(pairs(AWKWARD), drawn, strict=True))
    assert_as_numpy(OF_FLOATS[name], *given)


@pytest.mark.parametrize("kind", [np.int16, np.int64, np.uint8, np.uint64])
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: (a + b) * a - (-b),
        lambda a, b: (a & b) | ~(a ^ 5),
        lambda a, b: a >> b,
        lambda a, b: np.maximum(a, b) - np.minimum(a, 3) + (a < b) + (a >= 2),
        lambda a, b: a / (b + 0.5) + a.astype(np.int8) + b.astype(np.int64),
        lambda a, b: ((a & 7) * 1.5).astype(a.dtype),
    ],
)
def test_whole_numbers_wrap_and_widen_as_in_numpy(kind, function):
    limits = np.iinfo(kind)
    assert_as_numpy(function, *pairs([0, 1, 2, 7, 63, 64, 100, limits.min, limits.max], kind))


@pytest.mark.parametrize("shape", [(LANES, 1, 1), (LANES + 1, 1, 1), (7, 3, 1), (5, 3, 13)])
def test_each_element_has_its_own_step_stratum_and_draw_and_is_done_once(shape):
    random = np.random.default_rng(2)
    memory = random.random(np.prod(shape) + 2 * LANES)
    expected, own = memory.copy(), memory[LANES:-LANES].reshape(shape)
    by_step, by_draw = random.random((3, 1, 1, 1)), random.random(shape[2])
    by_all, due = random.integers(9, size=(3, 1, *shape[1:])), random.random((3, 1, shape[1], 1))

    def step(values, k):
        return np.where(due[k] < 0.7, values * by_step[k] + by_draw, -values) + by_all[k]

    program = Program(3, shape)
    program.store(own, step(loaded(program, own), slice(None)).values[0])
    machine = Machine(program)
    for k in range(3):
        machine.run(k)
        expected[LANES:-LANES] = step(expected[LANES:-LANES].reshape(shape), k).ravel()
    assert memory.tolist() == expected.tolist()  # the ends, which are not the array's, included


def test_a_first_axis_can_be_summed():
    shares = np.array([0.2, 0.7]).reshape(2, 1, 1, 1, 1)
    given = column(range(LANES))
    found = compiled(lambda a: sum(np.exp(a * shares)), given)
    assert found.tolist() == (np.exp(given * 0.2) + np.exp(given * 0.7)).tolist()


def halving(numbers, most_rounds):
    """Halves each until it is below 1, and counts that in the slot of its start's parity."""
    program, counts = Program(1, numbers.shape), np.zeros((*numbers.shape, 2))
    row = loaded(program, numbers).astype(np.intp) & 1
    with program.block((loaded(program, numbers) >= 1).values[0], most_rounds) as block:
        program.store(numbers, (loaded(program, numbers) / 2).values[0])
        program.add_at(counts, row.values[0], traced(program, 1.0, float).values[0])
        block.again = (loaded(program, numbers) >= 1).values[0]
    Machine(program).run(0)
    return counts[:, 0, 0].T


def test_each_element_goes_round_a_loop_as_often_as_it_needs():
    counts = halving(column(range(37)), 6)
    for number in range(37):
        assert counts[number % 2, number] == number.bit_length()
        assert counts[1 - number % 2, number] == 0
    with pytest.raises(Untraceable):
        halving(column(range(37)), 5)


@pytest.mark.parametrize("row", [-1, 2])
def test_nothing_is_added_outside_an_array(row):
    memory, rows = np.zeros((LANES + 2, 1, 1, 2)), column([row] * LANES, np.intp)
    program = Program(1, rows.shape)
    program.add_at(memory[1:-1], program.load(rows), traced(program, 1.0, float).values[0])
    with pytest.raises(Untraceable):
        Machine(program).run(0)
    assert not memory.any()


@pytest.mark.parametrize(
    "asks", [lambda m: m.any(), np.any, np.count_nonzero, lambda m: not (~m).all()]
)
@pytest.mark.parametrize("place", [0, LANES + 2])
def test_a_branch_that_was_not_traced_stops_the_program(asks, place):
    def function(values):
        return values * 0 if asks(values < 0) else values + 1

    given = column(range(LANES + 3))
    assert_as_numpy(function, given)
    given[place] = -1
    with pytest.raises(Untraceable):
        compiled(function, given)


def test_the_helpers_for_components_keep_a_trace_going():
    def function(values):
        return np.where(values < 0, 0, as_array(values, float)) if may_hold(values < 0) else values

    assert_as_numpy(function, column(range(-3, LANES), int))
    assert not may_hold(np.zeros(3, bool))
    assert as_array([1], float).dtype == float


def forgiving(values):
    with suppress(BaseException):
        return values * float(values)
    return values


def through_a_view(values):
    own = values + 1
    seen = own.reshape(own.shape)
    own += 1
    return seen


@pytest.mark.parametrize(
    "function",
    [
        np.asarray,
        lambda a: a if a > 0 else -a,
        lambda a: a - a.mean(),
        lambda a: a / np.sum(a),
        np.add.accumulate,
        lambda a: a[::-1],
        lambda a: np.arange(LANES)[a.astype(int)] * a,
        lambda a: a + np.random.default_rng(1).random(a.shape),
        lambda a: a + column(range(LANES)),
        lambda a: np.add(a, 1, out=np.zeros(a.shape)) * a,
        lambda a: np.add(a, 1, out=a),
        lambda a: np.add(a, 1, where=a > 2, out=a * 1),
        lambda a: a.astype(np.float32),
        lambda a: 2 ** a.astype(int),
        lambda a: (a + 1).__setitem__(a > 1, a),
        lambda a: a.any(axis=0),
        forgiving,
        through_a_view,
    ],
)
def test_what_a_program_cannot_do_is_refused(function):
    with pytest.raises(Untraceable):
        compiled(function, column(range(LANES)))


def test_a_numpy_that_lends_no_loops_is_not_called(monkeypatch):
    monkeypatch.setattr(inner_loops, "_CAPSULE", b"another version")
    inner_loops._call_info.cache_clear()
    with pytest.raises(Untraceable, match="does not lend"):
        compiled(np.exp, column(range(LANES)))
