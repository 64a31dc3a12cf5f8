"""Proofs as users ask for them, against closed forms and against designs on fine grids."""

import contextlib
import dataclasses
import itertools
import json
import math
from dataclasses import dataclass

import numpy as np
import pytest

import optq
from optq.errors import InfeasibleError, InputError, UnstableError
from optq.optimizers.proven import proven_if_cheap
from optq.problem.posed import with_sections
from optq.proof.cover import Cover
from optq.proof.piece import Piece


@pytest.fixture(autouse=True)
def _a_proof_that_fails_ends_soon(monkeypatch):
    monkeypatch.setattr("optq.optimizers.proven.ASKED_WORK", 4e6)


def nothing():
    return {}


def proven(problem, gap=1e-6, **options):
    result = optq.minimize(problem, prove=True, gap=gap, **options)
    assert result.proof.closed, result.notes()
    assert 0 <= result.cost - result.bound <= gap * max(abs(result.cost), result.proof.floor)
    return result


def assert_proves(problem, least, gap=1e-6, **options):
    """`least` is known by other means. The search is a poor one, so that the proof has to find it."""
    result = proven(problem, gap, optimizer="random", **options)
    assert result.bound <= least <= result.cost + 1e-8 * max(abs(least), 1)
    return result


def unproven(problem, **options):
    result = optq.minimize(problem, prove=True, **options)
    notes = " ".join(result.notes())
    assert not result.proof.closed and "Proven" not in notes and "evidence, not a proof" in notes
    return result, notes


def least_on_grid(problem, designs=20_000):
    """The least cost among the feasible designs of a grid."""
    reals = sum(not variable.discrete for variable in problem.variables.values())
    whole = math.prod(variable.count for variable in problem.variables.values() if variable.discrete)
    points = round((designs / whole) ** (1 / max(reals, 1)))
    axes = [variable.spread(100 if variable.discrete else points) for variable in problem.variables.values()]
    found = problem.evaluator.evaluate(np.array(list(itertools.product(*axes))))
    return found.cost.min(where=np.isfinite(found.cost) & (found.excess <= 0).all(axis=0), initial=math.inf)


@dataclass(frozen=True)
class Queue(optq.MarkovModel):
    arrival: float = 1.0
    service: float = 2.0
    servers: int = 1

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        yield n + 1, self.arrival
        yield n - 1, min(n, self.servers) * self.service

    def rewards(self, n):
        return {"length": n, "idle": n == 0, "square": n * n, ("p", n): 1}


@dataclass(frozen=True)
class Pair(optq.MarkovModel):
    """Two machines, of which one must work."""

    failure: float = 0.001
    repair: float = 1.0

    def start(self):
        return 0

    def transitions(self, failed):
        yield failed + 1, (2 - failed) * self.failure
        if failed:
            yield failed - 1, self.repair

    def rewards(self, failed):
        return {"failed": failed}

    def is_up(self, failed):
        return failed < 2


# The shipped studies.


@pytest.mark.parametrize(
    ("study", "gap"),
    [("hybrid_vacation", 1e-6), ("retrial_maintenance", 1e-3), ("retrial_phase_repair", 1e-3)],
)
def test_the_studies_are_proven(study, gap):
    problem = optq.load_study(study).problem
    result = proven(problem, gap)
    assert result.bound <= least_on_grid(problem, 8_000)
    assert result.cost == optq.minimize(problem).cost
    assert "Proven" in result.notes()[-1] and "not a proof" not in " ".join(result.notes())


def test_integers_under_a_constraint():
    problem = optq.load_study("spares_feedback").problem
    narrower = {"spares": {"min": 8, "max": 13, "integer": True}, "repairers": {"choices": [3, 4, 6]}}
    problem = with_sections(problem, variables=problem.variables | narrower)
    assert proven(problem).bound <= least_on_grid(problem)


# Random problems.


def random_problem(seed):
    """A chain whose rates are formulas of two variables, at a cost with several basins and a narrow well."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 8))
    moves = [(state, (state + 1) % size) for state in range(size)] + rng.integers(size, size=(size, 2)).tolist()
    kinds, factors = rng.integers(6, size=len(moves)), 10 ** rng.uniform(-1.5, 1, len(moves))
    earned = rng.normal(size=(size, 2))

    @dataclass(frozen=True)
    class Random(optq.MarkovModel):
        x: float
        y: float

        def start(self):
            return 0

        def transitions(self, state):
            x, y = self.x, self.y
            rates = [1.0, x, y, x * y, np.exp(-x), np.minimum(x, 2 * y) + 1 / (1 + y)]
            for (source, target), kind, factor in zip(moves, kinds, factors):
                if source == state:
                    yield target, float(factor) * rates[kind]

        def rewards(self, state):
            return {"a": earned[state, 0], "b": abs(earned[state, 1]) + 0.1, "c": self.x * state}

    low = rng.choice([0.01, 0.3, 1.0], 2)
    high = low + rng.choice([1.0, 3.0, 20.0], 2)
    x, y = (float(rng.choice(np.linspace(*ends, 100))) for ends in zip(low, high))  # on the grid
    width = 10 ** rng.uniform(-5, -1)
    terms = [
        "5 * a", "3 / b", "a * a * 4", "log(b) * c", "sqrt(x) + 0.1 * y", "abs(a - 0.1) * 6", "0.3 * ceil(x)",
        "0.2 * max(x, y)", "log(x - 0.5 * y + 2) ** 2", f"-2 * exp(-((x - {x}) / {width}) ** 2 - (y - {y}) ** 2)",
        f"-exp(-3 * (x - {low[0]}) ** 2) - exp(-2 * (y - {high[1]}) ** 2)", "0.05 * (x - y) ** 2 * (x - 2) ** 2",
    ]  # fmt: skip
    limits = ["x + y <= 3", "b >= 0.4", "x * y >= 0.5", "c <= 2 * y"]
    variables = {"x": (low[0], high[0]), "y": (low[1], high[1])}
    if rng.random() < 0.25:
        variables["y"] = {"min": 1, "max": 9, "integer": True}
    cost = " + ".join(["10", *rng.choice(terms, 5, replace=False)])
    return optq.Problem(Random, variables, cost, rng.choice(limits, rng.integers(3), replace=False).tolist())


@pytest.mark.parametrize("seed", range(2, 18))
def test_no_design_on_a_fine_grid_is_below_the_bound(seed):
    problem = random_problem(seed)
    try:
        result = optq.minimize(problem, "random", prove=True, gap=1e-4)
    except InfeasibleError as error:
        result = error.nearest
    assert result.proof.closed, result.notes()
    assert result.bound <= least_on_grid(problem, 10_000)


def test_the_bound_rises_with_the_budget_and_is_true_at_each():
    problem = optq.load_study("hybrid_vacation").problem
    least = optq.minimize(problem).cost
    results = [optq.minimize(problem, "random", evaluations=boxes, prove=True, gap=1e-6) for boxes in (1, 20, 70)]
    assert results[0].bound < results[1].bound < results[2].bound < least
    for result, boxes in zip(results, (1, 20, 70)):
        assert result.proof.ending == "budget" and result.proof.boxes <= boxes
        assert "Proven" not in " ".join(result.notes())


def test_a_well_a_millionth_of_the_range_wide():
    cost = "50 * failed + 3 * repair - 40 * exp(-((repair - 7.654321) / 1e-5) ** 2)"
    problem = optq.Problem(Pair, {"repair": (0.1, 10.1)}, cost)
    missed, found = optq.minimize(problem), proven(problem, 1e-3)
    assert missed.cost > 0 > found.cost
    assert found.variables["repair"] == pytest.approx(7.654321, abs=1e-6)
    assert found.proof.replaced == missed.cost


def test_ctrl_c_gives_the_bound_so_far(monkeypatch):
    examine, calls = Piece.examine, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return examine(*arguments)

    monkeypatch.setattr(Piece, "examine", interrupted)
    result, notes = unproven(optq.load_study("hybrid_vacation").problem, gap=1e-6)
    assert result.proof.ending == "interrupted" and "interrupted" in notes
    assert 0.5 * result.cost < result.bound < result.cost


# Closed forms.


def by_load(mu, lam=3.0):
    if lam / mu >= 1:
        raise UnstableError(f"The load is {lam / mu:.2f}.")
    return {"length": lam / (mu - lam)}


def by_rates(mu, lam=3.0):
    if mu <= lam:
        raise UnstableError("Too slow.")
    rho = lam / mu
    return {"length": rho * (1 - rho) ** -1}


@pytest.mark.parametrize("model", [by_load, by_rates])
def test_a_function_that_refuses_unstable_designs(model):
    assert_proves(optq.Problem(model, {"mu": (0.5, 20)}, "12 * length + 4 * mu"), 12 + 2 * math.sqrt(12 * 3 * 4))


def test_a_constraint_in_place_of_a_stability_test():
    problem = optq.Problem(nothing, {"mu": (0, 20)}, "36 / (mu - 3) + 4 * mu", ["mu > 3"])
    assert_proves(problem, 36)


def test_erlang_c_with_a_number_of_servers():
    def erlang_c(mu, servers: int, lam=4.0):
        a, rho = lam / mu, lam / (servers * mu)
        if rho >= 1:
            raise UnstableError("Too slow.")
        waits = a**servers / math.factorial(servers) / (1 - rho)
        empty = 1 / (sum(a**k / math.factorial(k) for k in range(servers)) + waits)
        return {"length": a + empty * waits * rho / (1 - rho)}

    variables = {"mu": (0.2, 9), "servers": {"min": 1, "max": 4, "integer": True}}
    cost = "10 * length + servers * (1 + mu ** 2)"
    closed_form = proven(optq.Problem(erlang_c, variables, cost))
    variables["service"] = variables.pop("mu")
    chain = proven(optq.Problem(Queue(4.0), variables, cost.replace("mu", "service")))
    assert closed_form.bound <= chain.cost and chain.bound <= closed_form.cost


def test_a_finite_queue_across_a_load_of_one():
    def finite(mu, lam=3.0, room: int = 12):
        rho = lam / mu
        if abs(rho - 1) < 1e-4:
            return {"length": room / 2, "lost": 1 / (room + 1)}
        rest = 1 - rho ** (room + 1)
        return {"length": rho / (1 - rho) - (room + 1) * rho ** (room + 1) / rest, "lost": rho**room * (1 - rho) / rest}

    problem = optq.Problem(finite, {"mu": (0.5, 9)}, "0.3 * length + 41.7 * lost + 5 * mu")
    assert proven(problem).bound <= least_on_grid(problem)


@pytest.mark.parametrize("life", [{"dist": "weibull", "shape": 2.5}, {"dist": "lognormal", "cv": 0.3}])
def test_replacement_at_an_age(life):
    cost = "10 * failure_frequency + planned_frequency"
    problem = optq.Problem("age_replacement", {"age": (0.01, 50)}, cost, parameters={"life": {**life, "mean": 3}})
    assert proven(problem).bound <= least_on_grid(problem)


@pytest.mark.parametrize(
    ("study", "changes"),
    [
        ("retrial_maintenance", {"service": {"dist": "deterministic", "rate": "service_rate"}, "repair_rate": 2}),
        (
            "retrial_maintenance",
            {"service": {"dist": "weibull", "shape": 1.7, "rate": "service_rate"}, "repair_rate": 2},
        ),
        ("retrial_phase_repair", {"service": {"dist": "lognormal", "cv": 0.5, "rate": "service_rate"}}),
        ("retrial_phase_repair", {"service": {"dist": "gamma", "cv": 0.7, "rate": "service_rate"}}),
        ("retrial_phase_repair", {"retrial_policy": "constant", "retrial_rate": 7.3, "arrival_rate": 1.3}),
    ],
)
def test_other_retrial_queues(study, changes):
    fixed = {"maintenance_rate": 3} if study == "retrial_maintenance" else {"fix_rate": 4.1, "diagnosis_rate": 5.3}
    problem = optq.load_study(study).problem.updated(changes | fixed)
    assert proven(problem, 1e-5).bound <= least_on_grid(problem, 2_000)


def test_branches_that_no_sample_would_take():
    def tariff(x):
        if x == 3.25:
            return {"price": -1.0}
        if 6 < x < 6.000001:
            return {"price": x - 8}
        if x > 9:
            raise ValueError("Not on offer.")
        return {"price": 1 + (x - 2) ** 2 + math.ceil(x)}

    assert_proves(optq.Problem(tariff, {"x": (0, 10)}, "price"), -2)
    assert_proves(optq.Problem(tariff, {"x": (0, 5)}, "price"), -1)
    assert_proves(optq.Problem(tariff, {"x": (0, 3)}, "price"), 3)


def test_many_basins():
    def rastrigin(x, y):
        return {"height": 21 + sum(v * v - 10 * np.cos(2 * np.pi * v) for v in (x - 0.3, y + 1.1))}

    assert_proves(optq.Problem(rastrigin, {"x": (-5, 5), "y": (-5, 5)}, "height"), 1)


@pytest.mark.parametrize(
    ("variables", "cost", "constraints", "least"),
    [
        ({"x": (0.1, 9), "y": (0.1, 9)}, "x + 4 * y", ["x * y >= 4"], 8),
        ({"x": (-3, 3), "y": (-3, 3)}, "x + y", ["x ** 2 + y ** 2 == 2"], -2),
        ({"x": (0, 5), "y": (0, 5), "z": (0, 5)}, "x * x + y * y + z * z", ["x + y >= 2", "y + z >= 2"], 8 / 3),
        ({"x": (0, 9)}, "10 * ceil(x) + 100 / ceil(x) + abs(x - 2.5)", [], 30 + 100 / 3),
        ({"x": (-4, 4), "y": (-4, 4)}, "1 + abs(x - y) + max(x + y, 1 - x - y)", [], 1.5),
        ({"x": (-5, 5)}, "sqrt(x - 1) + x", [], 1),
        ({"x": (0, 5)}, "(x - 1) ** 2", [], 0),
        ({"n": {"min": 1, "max": 10**9, "integer": True}}, "n + 1e6 / n", ["n < 1000"], 999 + 1e6 / 999),
        ({"n": {"min": 0, "max": 50, "integer": True}}, "ceil(12 / n) + 0.6 * n", [], 5.4),
        ({"n": {"min": 0, "max": 50, "integer": True}}, "-n", ["0.1 * n <= 0.5"], -5),
        ({"k": {"choices": [7, 0.5, 2]}, "x": (0, 3)}, "(k - 1.5) ** 2 + (x - k) ** 2", [], 0.25),
    ],
)
def test_formulas(variables, cost, constraints, least):
    assert_proves(optq.Problem(nothing, variables, cost, constraints), least)


def test_a_profit_has_an_upper_bound():
    result = proven(optq.Problem(nothing, {"price": (0, 10)}, profit="price * (10 - price)"))
    assert -result.bound >= 25 and "earns more than 25" in result.notes()[-1]


# Chains.


def test_rare_failures_keep_their_relative_accuracy():
    mttf = optq.Problem(Pair, {"repair": (0.1, 50)}, "1e6 / mttf + repair")  # mttf = (3λ + μ)/2λ²
    assert_proves(mttf, 2 * math.sqrt(2) - 0.003)
    down = optq.Problem(Pair, {"repair": (0, 50)}, "repair", ["1 - availability <= 1e-7"])
    assert_proves(down, 0.001 * (math.sqrt(2e7 - 1) - 1))


def test_rates_that_turn_negative_are_left_out():
    problem = optq.Problem(Pair, {"x": (0, 5)}, "x + failed / 100", parameters={"repair": "x - 2"})
    assert proven(problem, 1e-4).bound <= least_on_grid(problem)


def test_several_closed_classes():
    @dataclass(frozen=True)
    class Fork(optq.MarkovModel):
        care: float

        def start(self):
            return "new"

        def transitions(self, state):
            return {"new": [("scrap", 1), ("up", self.care)], "up": [("down", 1)], "down": [("up", 3)]}.get(state, [])

        def rewards(self, state):
            return {"up": state == "up"}

    assert_proves(optq.Problem(Fork, {"care": (0.1, 9)}, "care + 12 * (1 - up)"), 8)  # up = ¾·care/(1 + care)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: optq.load_study("hybrid_vacation").problem,
        lambda: optq.load_study("wear_maintenance").problem,
        lambda: optq.load_study("retrial_phase_repair").problem,
    ],
)
def test_each_box_s_bound_is_below_its_designs_and_close_to_them(problem):
    problem, rng, count = problem(), np.random.default_rng(0), 40
    low, high = np.array(problem.bounds).T[:, :, None]
    centres = low + (high - low) * rng.random((len(low), count)) ** 2
    widths = centres * np.geomspace(1e-4, 0.5, count)
    with np.errstate(all="ignore"):
        [(piece, _)] = Cover(problem, centres[:, 0], math.inf)
        boxes = piece.sides.whole()[np.zeros(count, int)]
        boxes.limits[:, : len(low)] = np.clip([centres - widths, centres + widths], low, high)
        bounds = piece.examine(boxes, math.inf, 1e-6).boxes.bound
    points = [np.array(point)[:, None] for point in itertools.product((-1, 0, 1), repeat=len(low))]
    least = np.min([problem(piece.designs(boxes, point)) for point in points], axis=0)
    assert (bounds <= least).all()
    narrow = np.flatnonzero(np.isfinite(least))[:5]
    assert np.median(1 - bounds[narrow] / least[narrow]) < 1e-5  # far below their widths of 1e-4 and more


def test_an_unbounded_queue():
    assert_proves(optq.Problem(Queue(3.0), {"service": (0.5, 20)}, "12 * length + 4 * service"), 36)
    assert_proves(optq.Problem(Queue(3.0), {"service": (0.5, 20)}, "service + 50 * (1 - p(0))"), 2 * math.sqrt(150))


def test_an_unbounded_queue_with_phases():
    problem = optq.load_study("wear_maintenance").problem.updated({"repair_rate": 0.4, "maintenance_rate": 0.5})
    assert proven(problem).bound <= least_on_grid(problem, 2_000)


@dataclass(frozen=True)
class Timed(Queue):
    time: optq.Time = None
    room: int = 0

    def transitions(self, n):
        if not self.room or n < self.room:
            yield n + 1, self.arrival
        if n:
            yield n - 1, optq.Clock("service", self.time)


def timed(room, **time):
    parameters = {"time": {"rate": "mu", **time}, "room": room}
    return optq.Problem(Timed, {"mu": (0.5, 9)}, "length + mu", parameters=parameters)


def test_clocks_of_phase_type():
    mu = np.linspace(1.5, 3, 200_001)
    pollaczek_khinchine = 1 / mu + (1 + 1 / 3) / (2 * mu * (mu - 1))
    assert_proves(timed(0, dist="erlang", k=3), (pollaczek_khinchine + mu).min())
    finite = timed(5, dist="hyperexponential", cv=2)
    assert proven(finite).bound <= least_on_grid(finite, 2_000)


def test_discrete_time():
    @dataclass(frozen=True)
    class Days(optq.DiscreteModel):
        mend: float

        def start(self):
            return "up"

        def transitions(self, state):
            yield ("down", 0.1) if state == "up" else ("up", self.mend)

        def rewards(self, state):
            return {"down": state == "down"}

    assert_proves(optq.Problem(Days, {"mend": (0, 1)}, "3.6 * down + mend"), 1.1)


# Where there is no proof.


def test_levels_that_are_not_shown_to_repeat():
    @dataclass(frozen=True)
    class Odd(Queue):
        def transitions(self, n):
            yield n + 1, self.arrival
            if n:
                yield n - 1, self.service * (0.5 if n in {987} else 1)

    result, notes = unproven(optq.Problem(Odd, {"service": (1.5, 5)}, "length + service"))
    assert result.bound is None and "cannot be shown that the levels repeat" in notes


def careful(x):
    with contextlib.suppress(ValueError):
        return {"y": math.log(x) ** 2}
    return {"y": -1.0}


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (lambda: optq.Problem(Pair, {"repair": (0.1, 5)}, "repair - reliability(100)"), r"reliability"),
        (lambda: optq.Problem(Queue, {"service": (1.5, 5)}, "square + service"), "grows faster than its level"),
        (lambda: optq.Problem(lambda x: {"y": np.arcsinh(x)}, {"x": (0, 1)}, "y"), "arcsinh"),
        (lambda: optq.Problem(lambda x: {"y": np.interp(x, [0, 1], [2, 1])}, {"x": (0, 1)}, "y"), "parameter"),
        (lambda: timed(3, dist="deterministic"), "Its route is"),
        (lambda: optq.Problem(careful, {"x": (-1e-9, 5)}, "y"), "exception"),
    ],
)
def test_no_proof_says_why(problem, reason):
    result, notes = unproven(problem())
    assert result.bound is None and result.proof.ending == "impossible" and reason in notes


def test_a_zero_over_zero_is_named():
    result, notes = unproven(optq.Problem(nothing, {"x": (0.5, 3)}, "log(x) / (x - 1) + x * x / 9"))
    assert result.proof.ending == "stuck" and "near x = 1" in notes


def test_infeasibility_is_proven_or_refuted():
    variables = {"x": (0, 10), "y": (0, 10)}
    with pytest.raises(InfeasibleError, match="proven that no design"):
        optq.minimize(optq.Problem(nothing, variables, "x", ["x * y >= 26", "x + y <= 10"]), prove=True)
    hidden = optq.Problem(nothing, variables, "x + y", ["exp(-((x - 7) / 1e-5) ** 2) >= 0.5"])
    with pytest.raises(InfeasibleError):
        optq.minimize(hidden, "random")
    assert proven(hidden, optimizer="random").cost == pytest.approx(7 - 1e-5 * math.sqrt(math.log(2)), rel=1e-6)


@pytest.mark.parametrize("gap", [0, -1, 5, "small", math.nan])
def test_a_bad_gap_is_refused(gap):
    with pytest.raises(InputError, match="gap"):
        optq.minimize(optq.Problem(nothing, {"x": (0, 1)}, "x"), prove=True, gap=gap)


def test_a_bound_is_never_shown_rounded_up():
    result = proven(optq.Problem(nothing, {"x": (0, 1)}, "x + 2"))
    assert "less than 1.99999999," in dataclasses.replace(result, bound=1.9999999999).notes()[-1]


def test_a_study_proves_what_is_cheap(tmp_path):
    study = """
        model = "spares_feedback"
        variables = { service_rate = { min = 1, max = 30 } }
        cost = { all = "50 * mean_failed + 7 * service_rate" }
        compare = { optimizers = ["pso", "random"], runs = 2, evaluations = 100 }
    """
    (tmp_path / "cheap.toml").write_text(study)
    results = optq.load_study("cheap.toml").run(out="out")
    assert results.best.proof.closed and "proven optimum" in results.comparison.notes()[-1]
    assert optq.load_results("out").best.proof == results.best.proof


def test_a_study_goes_without_a_dear_proof():
    problem = optq.load_study("spares_feedback").problem
    found = optq.minimize(problem, "random", evaluations=200)
    assert proven_if_cheap(problem, found, improve=None) == found


def test_the_command_line(command):
    printed = json.loads(command("optimize", "hybrid_vacation", "--prove", "--gap", "1e-5", "--json").out)
    assert printed["cost"] * (1 - 1e-5) <= printed["bound"] <= printed["cost"]
    assert json.loads(command("optimize", "hybrid_vacation", "--json").out)["bound"] is None
