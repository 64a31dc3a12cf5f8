"""What `--explain` says of stability and of errors, on queues whose answers are known. See test_sentences.py."""

import re
from dataclasses import dataclass

import pytest

import optq
from optq.analysis.explain import explain


@dataclass
class Queue(optq.MarkovModel):
    arrival_rate: float = 1
    servers: float = 2

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        yield n + 1, self.arrival_rate
        yield n - 1, min(n, self.servers)

    def rewards(self, n):
        return {"empty": n == 0}


@pytest.mark.parametrize(("arrival_rate", "load"), [(1.5, "0.75"), (2, "1"), (3, "1.5")])
def test_the_load_of_a_plan(arrival_rate, load):
    said = str(explain(Queue(arrival_rate)))
    assert f"is {load}, and must be below 1." in said
    assert ("Plan for" in said) == (arrival_rate < 2)


def test_a_plan_admits_that_stability_is_not_known():
    class Unsure(Queue):
        def stability(self):
            raise optq.AccuracyError("The drift is too close to 0.")

    assert str(explain(Unsure())).strip() == "Stability: not known. The drift is too close to 0."


def test_the_errors_of_a_plan_hold():
    """Erlang's loss formula holds for any service time. Two such clocks at once have to be approximated."""

    class Loss(optq.MarkovModel):
        def start(self):
            return 0

        def transitions(self, n):
            yield min(n + 1, 2), 1
            yield n - 1, optq.Clock("service", optq.Time.of("lognormal", mean=1, cv=0.8), copies=n)

        def rewards(self, n):
            return {"full": n == 2}

    (error,) = map(float, re.findall(r"estimated, with the errors full ± ([^,\s]+)", str(explain(Loss()))))
    with pytest.warns(optq.Notice):
        found = Loss().solve()
    assert error == pytest.approx(found.errors["full"], rel=0.05, abs=0)
    assert abs(found["full"] - 0.2) <= error < 1e-3
    assert "estimated" not in str(explain(Queue()))
