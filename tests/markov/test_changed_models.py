"""A model, or something that it reads, is changed after it was made. The change is seen, or the model is refused."""

import argparse
import functools
import math
import sys
import types
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import sparse
from support import Machine

import optq


def down_at_repair_of_one(model):
    return optq.Problem(model, {"repair": (0.5, 2)}, "down")([1.0])


class Assembled(Machine):
    def __init__(self, repair=2.0):
        self.repair, self._base, self.causes, self.rates, self.factor = repair, 1.0, [], {"shock": 0.0}, None
        self.extra = lambda: 0.0 * self.repair

    def wear(self):
        rate = self._base + sum(self.causes) + self.rates["shock"] + self.extra() + getattr(self, "late", 0)
        return rate * (self.factor or 1)


@pytest.mark.parametrize(
    "name, change",
    [
        ("causes", lambda model: model.causes.append(2.0)),
        ("rates", lambda model: model.rates.update(shock=2.0)),
        ("_base", lambda model: setattr(model, "_base", 3.0)),
        ("factor", lambda model: setattr(model, "factor", 3.0)),
        ("extra", lambda model: setattr(model, "extra", lambda: 2.0)),
        ("late", lambda model: setattr(model, "late", 2.0)),
        ("wear", lambda model: setattr(model, "wear", lambda: 3.0)),
    ],
)
def test_a_change_that_other_designs_would_lose_is_refused(name, change):
    model = Assembled()
    assert down_at_repair_of_one(model) == pytest.approx(0.5)
    change(model)
    assert model.solve()["down"] == pytest.approx(0.6)
    with pytest.raises(optq.InputError, match=f"'{name}' was changed"):
        down_at_repair_of_one(model)


def test_a_parameter_that_is_changed_in_place_or_by_a_setter_is_kept():
    @dataclass
    class Tabled(Machine):
        repair: float = 2.0
        rates: dict = field(default_factory=lambda: {"wear": 1.0})

        def wear(self):
            return self.rates["wear"]

    class Guarded(Machine):
        def __init__(self, repair=2.0, rate=1.0):
            self.repair, self._rate = repair, rate

        rate = property(lambda self: self._rate, lambda self, rate: setattr(self, "_rate", rate))

        def wear(self):
            return self._rate

    tabled, guarded = Tabled(), Guarded()
    tabled.rates["wear"] = guarded.rate = 3.0
    assert [down_at_repair_of_one(tabled), down_at_repair_of_one(guarded)] == pytest.approx([0.75, 0.75])


def test_a_parameter_that_the_constructor_converts_is_not_converted_twice():
    @dataclass
    class Hourly(Machine):
        repair: float = 2.0
        rate: float = 60.0

        def __post_init__(self):
            self.rate /= 60

        def wear(self):
            return self.rate

    model = Hourly()
    model.rate = 3.0
    with pytest.raises(optq.InputError, match=r"'rate' was changed.*Give it to the constructor"):
        down_at_repair_of_one(model)


def test_what_a_model_keeps_for_itself_is_no_change():
    class Busy(Machine):
        def __init__(self, repair=2.0):
            self.repair, self.memo, self.calls, self.results = repair, {}, 0, None
            self.part = types.SimpleNamespace(owner=self, inner=Machine(), rate=1.0, unset=math.nan)

        @functools.cached_property
        def rate(self):
            return 3 * self.part.rate

        def wear(self):
            self.calls += 1
            return self.memo.setdefault("wear", self.rate)

        def run(self):
            self.results = self.solve()

    model = Busy()
    model.run()
    model.label = "today"
    assert down_at_repair_of_one(model) == pytest.approx(0.75)


def test_a_number_that_the_class_computes_once_cannot_follow_a_variable():
    class Notebook(Machine):
        speed = 2.0
        shown = speed * 60
        repair = shown / 60

        def wear(self):
            return 1.0

    with pytest.raises(optq.InputError, match=r"variables\.speed: would not change 'repair'.*@property"):
        optq.Problem(Notebook, {"speed": (1, 3)}, "down + speed")
    assert down_at_repair_of_one(Notebook) == pytest.approx(0.5)


def test_measures_sees_a_change():
    model = Assembled()
    assert model.measures()["down"] == pytest.approx(1 / 3)
    model.repair = 1.0
    assert model.measures()["down"] == pytest.approx(0.5)


def test_a_change_in_a_module_or_in_an_object_of_a_library_is_seen(monkeypatch):
    settings, arguments, matrix = types.ModuleType("my_settings"), argparse.Namespace(rate=0.0), sparse.eye(1).tocsr()
    settings.rate = 0.0
    monkeypatch.setitem(sys.modules, "my_settings", settings)

    class Configured(Machine):
        repair = 1.0

        def wear(self):
            from my_settings import rate

            return rate + arguments.rate + matrix[0, 0]

    model = Configured()
    problem = optq.Problem(model, {"repair": (0.5, 2)}, "down")
    found = []
    for holder, name, value in [(settings, "rate", 1), (settings, "rate", 2), (arguments, "rate", 1)]:
        setattr(holder, name, value)
        found.append([problem([1.0]), model.solve()["down"]])
    matrix[0, 0] = 2.0
    found.append([problem([1.0]), model.solve()["down"]])
    assert np.transpose(found) == pytest.approx(np.array([[2 / 3, 3 / 4, 4 / 5, 5 / 6]] * 2))


def test_designs_do_not_share_a_table_that_the_model_writes_to():
    @dataclass(frozen=True)
    class Cached(Machine):
        repair: float = 2.0
        cache: dict = field(default_factory=dict)

        def transitions(self, down):
            return self.cache.setdefault(down, [(1 - down, self.repair if down else 1.0)])

    class Converted(Machine):
        def __init__(self, rates, repair=2.0):
            rates /= 60
            self.rates, self.repair = rates, repair

        def wear(self):
            return self.rates[0]

    for model in (Cached(), Converted(np.array([60.0]))):
        assert model.solve()["down"] == pytest.approx(1 / 3)
        assert down_at_repair_of_one(model) == pytest.approx(0.5)
        assert model.solve()["down"] == pytest.approx(1 / 3)
