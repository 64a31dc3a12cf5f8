"""The network model, against closed forms, mean value analysis, its own chain, and a recursion on departure times."""

import numpy as np
import pytest
from pytest import approx

import optq
from optq.models.network import Network


def station(mean, dist="exponential", **more):
    return {"service": {"dist": dist, "mean": mean}, **more}


def value(formula, **parameters):
    return optq.Problem("network", {}, formula, parameters=parameters).solve({}).cost


@pytest.mark.parametrize("seed", range(3))
def test_an_open_network_has_the_flows_of_its_traffic_equations(seed):
    rng = np.random.default_rng(seed)
    routing = rng.dirichlet(np.ones(13), 12)[:, :12] * (rng.random((12, 12)) < 0.6)
    loads = np.linalg.solve(np.eye(12) - routing.T, np.eye(12)[0]) * 0.3
    found = value("mean_system", arrival_rate=1, stations=[station(0.3)] * 12, routing=routing.tolist())
    assert found == approx((loads / (1 - loads)).sum(), rel=1e-12)


def test_a_large_closed_network_agrees_with_mean_value_analysis():
    means, present, in_use = np.linspace(0.2, 1, 30), np.zeros(30), 900.0
    for jobs in range(1, 801):
        throughput = jobs / (in_use + means @ (1 + present))
        present = throughput * means * (1 + present)
    stations = [station(in_use, "deterministic", servers=800), *map(station, means)]
    found = Network(stations, jobs=800).measures()
    assert found["throughput"]() == approx(throughput, rel=1e-10)
    assert found[("mean_at",)](31) == approx(present[-1], rel=1e-10)


@pytest.mark.parametrize("feed", [{"jobs": 5}, {"arrival_rate": 0.08}])
def test_the_product_form_is_the_steady_state_of_the_chain(feed):
    routing = [[0.2, 0.8], [1, 0] if "jobs" in feed else [0.3, 0]]
    parameters = {"stations": [station(1.5, servers=3), station(0.7)], "routing": routing, **feed}
    measures = "throughput + 2 * mean_at(1) + 3 * mean_at(2) + 5 * utilisation(1)"
    assert value(measures, **parameters) == approx(value(f"at({measures}, 150)", **parameters), rel=1e-8)


def test_product_form_is_on_the_fast_path(recwarn):
    stations = [station("m"), station(0.5, servers=2)]
    problem = optq.Problem(
        "network", {"m": (0.1, 2)}, "mean_at(1)", parameters={"arrival_rate": 1, "stations": stations}
    )
    assert problem([[0.5], [0.8], [1.5]]) == approx([1, 4, np.inf])
    assert not [notice for notice in recwarn if "one design at a time" in str(notice.message)]
    with pytest.raises(optq.UnstableError, match=r"utilisation of station 1 is 1\.5"):
        problem.solve({"m": 1.5})


def test_blocking_and_losses():
    line = {"saturated": True, "stations": [station(1), station(1, room=4)]}  # its 6 states are equally likely
    assert value("throughput", **line) == approx(5 / 6) and value("p_blocked(1)", **line) == approx(1 / 6)
    assert value("p_lost", arrival_rate=2, stations=[station(1, servers=2, room=2)]) == approx(0.4)  # Erlang's B


def test_a_line_agrees_with_the_recursion_on_its_departure_times():
    rng, rooms, parts = np.random.default_rng(0), [None, 2, 1], 60_000
    times = rng.gamma(2, 0.5, (parts, 3))
    times += rng.gamma(rng.poisson(0.1 * times), 2.0)  # the repairs of the failures within each service
    leaves = np.zeros((parts + 2, 4))
    for part, (first, second, third) in enumerate(times.tolist(), 2):
        before, row = leaves[part - 1], leaves[part]
        row[0] = max(before[0] + first, leaves[part - 2, 1])
        row[1] = max(max(row[0], before[1]) + second, before[2])
        row[2] = max(row[1], before[2]) + third
    machine = {
        "service": {"dist": "erlang", "k": 2, "mean": 1},
        "failure_rate": 0.1,
        "repair": {"dist": "exponential", "mean": 2},
    }
    found = Network([machine | {"room": room} for room in rooms], saturated=True).solve()
    assert found["throughput"] == approx(parts / leaves[-1, 2], rel=0.01) and not found.intervals


def test_each_of_several_servers_resumes_its_own_job():
    machines = station(1, "deterministic", servers=3, failure_rate=0.5, repair={"dist": "uniform", "min": 0, "max": 2})
    found = Network([machines], saturated=True).solve(method="simulation")
    assert abs(found["throughput"] - 3 / 1.5) < 2 * found.errors["throughput"] < 0.05


def test_verify_sets_the_product_form_beside_a_simulation():
    found = optq.verify(Network([station(1), station(0.5)], arrival_rate=0.5), effort=0.02)
    row = found.measures["mean_system"]
    assert found.agrees and row["simulated"] != row["solved"] == approx(4 / 3)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"stations": [station(1)]}, "just one of arrival_rate"),
        ({"jobs": 2, "stations": [station(1, servrs=2)]}, "Did you mean 'servers'"),
        ({"jobs": 2, "stations": [station(1, failure_rate=1)]}, r"stations\.1\.repair: is missing"),
        ({"jobs": 2, "stations": [station(1, servers=2, room=1)]}, "counts those in service"),
        ({"jobs": 2, "stations": [station(1)], "routing": [[0.5]]}, "must add up to 1"),
        ({"jobs": 4, "stations": [station(1, room=2)] * 2}, "would fill all the stations"),
        ({"jobs": 2, "stations": [3]}, "must be a table"),
    ],
)
def test_a_mistake_is_named(parameters, message):
    with pytest.raises(optq.InputError, match=message):
        value("throughput", **parameters)


def test_jobs_that_never_return_to_station_1_circle_among_the_others():
    loop = {"jobs": 3, "stations": [station(1), station(2), station(2)], "routing": [[0, 1, 0], [0, 0, 1], [0, 1, 0]]}
    assert value("throughput", **loop) == 0
    assert value("mean_at(2)", **loop) == approx(1.5)
