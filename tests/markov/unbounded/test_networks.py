"""Several unbounded counts, against product forms and other closed forms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import optq


@dataclass(frozen=True)
class Line(optq.MarkovModel):
    """Stations in series. A share of the output goes back to the first."""

    rates: tuple[float, ...]
    rework: float = 0.0

    def start(self):
        return (0,) * len(self.rates)

    def level(self, counts):
        return counts

    def transitions(self, counts):
        def move(source, target):
            return tuple(n - (i == source) + (i == target) for i, n in enumerate(counts))

        yield move(None, 0), 1.0
        for i, rate in enumerate(self.rates):
            if counts[i]:
                back = self.rework if i + 1 == len(counts) else 0
                yield move(i, i + 1), rate * (1 - back)
                yield move(i, 0), rate * back

    def rewards(self, counts):
        return {"mean": sum(counts), "first": counts[0]}


class SummedLine(Line):
    def level(self, counts):
        return sum(counts)


def jackson(rates, rework=0.0):
    flow = 1 / (1 - rework)
    return sum(flow / (rate - flow) for rate in rates)


def pair(moves, rewards=lambda a, b: {"a": a, "b": b}, is_up=None, start=(0, 0)):
    """A network of two counts, from `moves(a, b, rate)`."""

    @dataclass(frozen=True)
    class Pair(optq.MarkovModel):
        rate: float = 1.0

        def start(self):
            return start

        def level(self, state):
            return state

        def transitions(self, state):
            return moves(*state, self.rate)

        def rewards(self, state):
            return rewards(*state)

    if is_up:
        Pair.is_up = lambda self, state: is_up(*state)
    return Pair


def tandem(a, b, rate):
    return [((a + 1, b), 1), ((a - 1, b + 1), 3 * (a > 0)), ((a, b - 1), rate * (b > 0))]


def shortest_queue(a, b, rate):
    return [((a + 1, b) if a <= b else (a, b + 1), 1), ((a - 1, b), rate * (a > 0)), ((a, b - 1), rate * (b > 0))]


def shared_processor(a, b, rate):
    arrivals = [((a + 1, b), 0.6), ((a, b + 1), 0.4)]
    return [*arrivals, ((a - 1, b), rate * a / max(a + b, 1)), ((a, b - 1), rate * b / max(a + b, 1))]


def priority(a, b, rate):
    return [((a + 1, b), 0.6), ((a, b + 1), 0.4), ((a - 1, b) if a else (a, b - 1), rate * (a + b > 0))]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from([Line, SummedLine]), st.lists(st.floats(2, 30), min_size=2, max_size=2), st.floats(0, 0.3))
def test_jackson_networks(model, rates, rework):
    assert model(tuple(rates), rework).solve()["mean"] == pytest.approx(jackson(rates, rework), rel=1e-10)


def test_three_stations():
    assert Line((9.0, 5.0, 20.0), 0.1).solve()["mean"] == pytest.approx(jackson((9, 5, 20), 0.1), rel=1e-10)


def test_each_count_is_truncated_as_far_as_its_own_tail_needs():
    chances = Line((1.1, 40.0)).distribution()
    first, second = np.max(list(chances), axis=0)
    assert first > 15 * second and (1 / 1.1) ** first < 1e-13 and (1 / 40) ** second < 1e-13
    assert chances[3, 1] == pytest.approx((1 - 1 / 1.1) / 1.1**3 * 0.975 * 0.025, rel=1e-11)


@pytest.mark.parametrize(
    ("rates", "name"), [((3, 0.95), "count 2"), ((0.95, 3), "count 1"), ((3, 1), "count 2"), ((2, 2, 1), "count 3")]
)
@pytest.mark.parametrize("model", [Line, SummedLine])
def test_an_overloaded_station_is_named_even_if_no_measure_concerns_it(model, rates, name):
    with pytest.raises(optq.UnstableError, match=f"the utilisation of {name} is"):
        model(rates).solve(measures=["first"])


@pytest.mark.parametrize(("moves", "critical"), [(shortest_queue, 0.5), (shared_processor, 1), (priority, 1)])
def test_queues_that_are_overloaded_only_together(moves, critical):
    for rate in (critical, 0.98 * critical):
        with pytest.raises(optq.UnstableError):
            pair(moves)(rate).solve()
    assert pair(moves)(1.001 * critical).stability().load < 1


def test_a_shared_processor_and_priorities():
    assert pair(shared_processor)(2.0).solve() == pytest.approx({"a": 0.6, "b": 0.4}, rel=1e-10)
    assert pair(priority)(2.0).solve() == pytest.approx({"a": 3 / 7, "b": 4 / 7}, rel=1e-10)


def test_fork_and_join():
    def moves(a, b, rate):
        return [((a + 1, b + 1), 1), ((a - 1, b), rate * (a > 0)), ((a, b - 1), rate * (b > 0))]

    # Nelson and Tantawi (1988): the mean response time is (12 − ρ) / 8 times that of M/M/1.
    found = pair(moves, lambda a, b: {"jobs": max(a, b)})(2.0).solve()
    assert found["jobs"] == pytest.approx(11.5 / 8, rel=1e-10)


def test_a_station_that_tires_far_beyond_any_cut():
    def moves(a, b, rate):
        return tandem(a, b, rate if b < 3000 else 0.5)

    with pytest.raises(optq.UnstableError, match="count 2"):
        pair(moves)(4.0).solve()


def test_a_slow_stretch_that_holds_nearly_all_the_probability():
    def speed(b):
        return 0.1 if 40 < b <= 100 else 8.0

    def moves(a, b, _):
        return [((a + 1, b), 1), ((a - 1, b + 1), 30 * (a > 0)), ((a, b - 1), speed(b) * (b > 0))]

    weights = np.cumprod([1, *(1 / speed(b) for b in range(1, 200))])
    assert pair(moves)().solve()["b"] == pytest.approx(np.average(range(200), weights=weights), rel=1e-10)


def infinite_servers(a, b, rate):
    return [((a + 1, b), 20), ((a - 1, b + 1), a * rate), ((a, b - 1), 4 * b)]


def test_infinite_servers_in_the_long_run_and_at_a_time():
    model = pair(infinite_servers)()
    assert model.solve() == pytest.approx({"a": 20, "b": 5}, rel=1e-10)
    expected = {"a": 20 * (1 - math.exp(-1)), "b": 5 * (1 - (4 * math.exp(-1) - math.exp(-4)) / 3)}
    assert model.solve(at=1) == pytest.approx(expected, rel=1e-10)


def test_an_overloaded_network_at_a_time_and_until_it_fails():
    def moves(a, b, _):
        return [((a + 1, b), 2), ((a, b + 1), 1)]

    model = pair(moves, is_up=lambda a, b: b < 12)()
    found = model.solve(at=[3, 9])
    assert found["a"] == pytest.approx([6, 18], rel=1e-10)
    assert found["reliability"] == pytest.approx(stats.poisson([3, 9]).cdf(11), rel=1e-10)
    assert model.measures()["mttf"] == pytest.approx(12, rel=1e-10)


def test_a_drawn_start():
    model = pair(infinite_servers, start={(0, 0): 0.75, (40, 2): 0.25})()
    assert model.solve(at=0.5)["a"] == pytest.approx(20 - 10 * math.exp(-0.5), rel=1e-10)


def test_a_tiny_tail_keeps_its_digits():
    model = pair(tandem, lambda a, b: {"one": b > 25, "both": a > 12 and b > 12})(5.0)
    assert model.solve() == pytest.approx({"one": 0.2**26, "both": 15.0**-13}, rel=1e-9, abs=0)


def test_size_is_not_blamed_on_instability():
    with pytest.raises(optq.AccuracyError, match=r"needs more than [\d,]+ states.*count 1 to [\d,]+") as refusal:
        Line((1.02, 1.02, 1.02)).solve(method="numerical")
    assert "stable" not in str(refusal.value) and "without bound" not in str(refusal.value)


@pytest.mark.parametrize(
    ("moves", "expected"), [(tandem, lambda r: 0.5 + 1 / (r - 1)), (priority, lambda r: 1 / (r - 1))]
)
def test_a_population(moves, expected):
    problem = optq.Problem(pair(moves)(), {"rate": (0.2, 9)}, "a + b")
    rates = np.array([[0.3], [0.9], [1.0], [1.7], [2.5], [9.0]])
    costs = problem(rates)
    assert costs == pytest.approx([math.inf] * 3 + [expected(rate) for rate in rates[3:, 0]], rel=1e-10)
    assert [problem(rate) for rate in rates] == costs.tolist()


@pytest.mark.parametrize("moves", [tandem, shortest_queue])
def test_the_load_leads_a_search_back(moves):
    loads = [pair(moves)(rate).stability().load for rate in (0.1, 0.2, 0.4)]
    assert loads[0] > loads[1] > loads[2] > 1


class Orbit(NamedTuple):
    busy: int
    waiting: int


def test_a_sum_with_one_unbounded_part_keeps_the_exact_method():
    class Retrials(optq.MarkovModel):
        def start(self):
            return Orbit(0, 0)

        def level(self, state):
            return state.busy + state.waiting

        def transitions(self, state):
            busy, waiting = state
            yield Orbit(1, waiting + busy), 1.0
            yield (Orbit(0, waiting), 2.0) if busy else (Orbit(1, waiting - 1), 1.00001 * (waiting > 0))

        def rewards(self, state):
            return {"busy": state.busy}

    assert Retrials().solve()["busy"] == pytest.approx(0.5, rel=1e-9)  # at a load that no truncation could reach


def test_a_named_count_and_a_bounded_one():
    class Shop(NamedTuple):
        buffer: int
        packing: int

    @dataclass(frozen=True)
    class Plant(optq.MarkovModel):
        rate: float

        def start(self):
            return Shop(0, 0)

        def level(self, state):
            return state

        def transitions(self, state):
            buffer, packing = state
            yield Shop(buffer + 1, packing), 2.0 * (buffer != 50)
            yield Shop(buffer - 1, packing + 1), 1.0 * (buffer > 0)
            yield Shop(buffer, packing - 1), self.rate * (packing > 0)

        def rewards(self, state):
            return {"buffer": state.buffer}

    assert Plant(5).solve()["buffer"] == pytest.approx(np.average(range(51), weights=2.0 ** np.arange(51)), rel=1e-10)
    with pytest.raises(optq.UnstableError, match="the utilisation of 'packing' is"):
        Plant(0.9).solve()


def test_counts_that_are_not_parts_of_the_state():
    class Words(optq.MarkovModel):
        def start(self):
            return ""

        def level(self, word):
            return word.count("a"), word.count("b")

        def transitions(self, word):
            return [("a" * a + "b" * b, rate) for (a, b), rate in tandem(*self.level(word), 4)]

        def rewards(self, word):
            return {"mean": len(word)}

    assert Words().solve()["mean"] == pytest.approx(jackson((3, 4)), rel=1e-10)


def test_a_state_that_holds_the_total_and_a_part_of_it():
    class Totals(optq.MarkovModel):
        def start(self):
            return 0, 0

        def level(self, state):
            return state[0]

        def transitions(self, state):
            total, second = state
            return [((a + b, b), rate) for (a, b), rate in tandem(total - second, second, 4)]

        def rewards(self, state):
            return {"mean": state[0]}

    assert Totals().solve()["mean"] == pytest.approx(jackson((3, 4)), rel=1e-10)


def test_counts_from_numpy():
    model = pair(lambda a, b, rate: [(tuple(np.array(state)), speed) for state, speed in tandem(a, b, rate)])
    with pytest.raises(optq.UnstableError, match="count 2"):
        model(0.9).solve()


def test_a_count_that_is_left_out_of_the_level(monkeypatch):
    monkeypatch.setattr("optq.markov.reductions.unbounded.queue.MAX_STATES", 5_000)

    class Forgotten(Line):
        def level(self, counts):
            return counts[0]

        def transitions(self, counts):
            return tandem(*counts, 4)

    with pytest.raises(optq.InputError, match=r"part 2 keeps growing.*return a tuple of all the counts"):
        Forgotten((3, 4)).solve()


def test_a_count_that_goes_below_zero():
    with pytest.raises(optq.InputError, match=r"gave \(-1, 1\). Return a whole number, 0 or more"):
        pair(lambda a, b, _: [((a + 1, b), 1), ((a - 1, b + 1), 3), ((a, b - 1), 3 * (b > 0))])().solve()


def test_verify_and_the_diagram():
    assert optq.verify(Line((3.0, 4.0)), effort=0.02).agrees
    assert optq.diagram(Line((3.0, 4.0))).axes[0].patches
