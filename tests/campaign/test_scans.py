"""Sensors that hear several transmitters, stand on floors, or are woken twice."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from orchestrator.campaign.engine import transmitters
from orchestrator.campaign.engine.conclusion import conclude
from orchestrator.campaign.engine.events import Batch, Heard, PlanRound, StateChanged, Tick
from orchestrator.campaign.engine.machine import Machine
from orchestrator.errors import NoMapError
from protocols.messages import Reply, SensorReading
from tests.campaign.world import NOW, Repeating, Rounds, Troubles, World, answer
from tests.support.fleets import paper_setup

BOTH = ("west/1", "east #2")


def part(*entries):
    readings = [SensorReading(sensor="s0", transmitter=name, **rest) for name, rest in entries]
    return Heard("n00", Reply(round="run-1", readings=readings), NOW)


def waiting_for_one():
    machine = Machine(paper_setup())
    machine.start(0.0)
    machine.handle(Batch(1, 0, [0], [1.0]), 0.0)
    return machine


class Watching(Rounds):
    def __init__(self):
        super().__init__()
        self.seen = []

    def plan(self, situation, rng):
        self.seen.append(situation)
        return super().plan(situation, rng)


def test_a_round_waits_for_the_rest_of_its_last_answer():
    machine = waiting_for_one()
    machine.handle(part(("b", {"value": -70})), 0.1)
    machine.handle(part(("a", {"value": -60}), ("b", {"value": -10})), 0.9)
    assert machine.next_tick() == pytest.approx(1.9)
    (request,) = machine.handle(Tick(), machine.next_tick())
    assert [(r.transmitter, r.value) for r in request.readings] == [("a", -60), ("b", -70)]
    assert (request.remaining, machine.ignored) == (9, {"duplicate": 1})


def test_an_answer_without_a_transmitter_ends_its_round_at_once():
    assert isinstance(waiting_for_one().handle(answer("n00", "run-1", s0=-70), 0.1)[-1], PlanRound)


@pytest.mark.parametrize("order", [1, -1])
def test_one_transmitters_error_costs_only_itself(order):
    machine = waiting_for_one()
    for at, message in enumerate([part(("a", {"status": "error"})), part(("b", {"value": -70}))][::order]):
        machine.handle(message, 0.1 + at / 2)
    assert isinstance(machine.handle(Tick(), machine.next_tick())[0], PlanRound)
    assert ([r.transmitter for r in machine.readings()], machine.outcome().missing()) == (["b"], [])


def test_readings_from_one_sensor_have_a_limit(monkeypatch):
    monkeypatch.setattr("orchestrator.campaign.engine.setup.MAX_RUN_READINGS", 30)
    machine = waiting_for_one()
    machine.handle(part(*((name, {"value": -70}) for name in "abcde")), 0.1)
    assert (len(machine.readings()), machine.ignored.total()) == (3, 2)


def test_the_budget_counts_sensors_and_the_order_of_parts_changes_nothing():
    def played(seed):
        troubles = Troubles(delay_s=0.9, duplicates=0.5, dead={"n02", "n07"})
        return World(paper_setup(20, 4, floors=2, budget=30), troubles, seed, hears=BOTH).play()

    one, *others = map(played, range(4))
    assert (one.accepted, len(one.readings())) == (30, 60)
    assert all(other.readings() == one.readings() for other in others)


@pytest.mark.parametrize("names", [None, ["east #2"]])
def test_a_strategy_plans_for_the_strongest_or_the_named(names):
    strategy = Watching()
    readings = World(paper_setup(transmitters=names), strategy=strategy, hears=BOTH).play().readings()
    first = [r for r in readings if r.round == 1 and r.transmitter in (names or BOTH)]
    expected = {r.position: max(o.value for o in first if o.position == r.position) for r in first}
    samples = strategy.seen[1].samples
    assert dict(zip(map(tuple, samples.xy_m.tolist()), samples.values.tolist(), strict=True)) == expected
    assert len(samples) == 5


def test_only_named_transmitters_are_mapped_but_all_readings_are_kept():
    def concluded(*names):
        world = World(paper_setup(budget=20, transmitters=names), hears=BOTH)
        return conclude(world.play().outcome(), "knn", None, {}, {})

    result = concluded("east #2", "north")
    assert (result.map.layers, result.map.quality.readings, len(result.readings)) == (None, 20, 40)
    assert "no sensor heard 'north'" in result.report["warnings"]
    with pytest.raises(NoMapError, match="no sensor heard 'East': they heard 'east #2', 'west/1'"):
        concluded("East")


def test_a_sensor_that_lists_only_others_did_not_hear_the_named_one():
    machine = waiting_for_one()
    machine.handle(part(("b", {"value": -70})), 0.1)
    (reading,) = transmitters.of_transmitters(machine.readings(), ["a"])
    assert (reading.below_floor, reading.value, reading.transmitter) == (True, None, None)


def test_layers_past_the_limit_cost_no_map_by_any_method(monkeypatch):
    monkeypatch.setattr(transmitters, "MAX_LAYERS", 2)
    world = World(paper_setup(budget=20), hears=("a", "b", "c"))
    result = conclude(world.play().outcome(), "knn", None, {}, {})
    assert [each.id for each in result.map.layers.transmitters] == ["a", "b"]
    assert (sum("left out" in text for text in result.report["warnings"]), result.report["method"]) == (
        1,
        "knn",
    )


def test_floors_share_the_budget_and_a_stand_in_is_on_the_same_floor():
    setup = paper_setup(60, 2, budget=50)
    floor_of = (np.arange(120) % 8 < 2).astype(int)
    setup = replace(setup, roster=replace(setup.roster, floors=["big", "small"], floor_of=floor_of))
    strategy = Watching()
    world = World(setup, Troubles(dead={"n00", "n04", "n08", "n09"}), strategy=strategy)
    assert Counter(reading.floor for reading in world.play().readings()) == {"big": 34, "small": 16}
    assert [len(situation.sensors_m) for situation in strategy.seen] == [90, 30, 90, 30]
    pairs = [pair for b in world.batches if b.wave for pair in zip(b.sensors, b.replaces, strict=True)]
    assert pairs
    assert all(floor_of[new] == floor_of[old] for new, old in pairs)


def test_what_one_floor_cannot_use_goes_to_the_others():
    states = dict.fromkeys(["n01", "n03", "n05", "n07"], "offline")
    machine = World(paper_setup(floors=2, budget=20, states=states)).play()
    assert Counter(reading.floor for reading in machine.readings()) == {"0": 16, "1": 4}


@pytest.mark.parametrize("crashes", [[], [0.058], [0.11], [0.17]])
def test_a_repeat_counts_against_the_budget_and_keeps_both_readings(crashes):
    machine = World(paper_setup(), Troubles(crashes=crashes), strategy=Repeating()).play()
    times = Counter((reading.node, reading.sensor) for reading in machine.readings())
    assert (machine.accepted, sorted(times.values())) == (10, [1] * 6 + [2] * 2)


def test_a_silent_repeat_keeps_its_first_reading_and_loses_no_slot():
    setup = paper_setup(40, 1)
    twice = World(setup, strategy=Repeating()).play().readings()[0].node
    machine = World(
        setup, Troubles(events=[(0.07, StateChanged(twice, "offline"))]), strategy=Repeating()
    ).play()
    assert machine.accepted == 10
    assert [r.round for r in machine.readings() if r.node == twice] == [1]
    assert [(entry.node, entry.round) for entry in machine.outcome().missing()] == [(twice, 2)]


def test_only_a_sensor_that_answered_its_one_wake_up_and_is_not_offline_is_repeatable():
    machine = Machine(paper_setup(8, 1, budget=8, max_replacements=0))
    machine.start(0.0)
    machine.handle(Batch(1, 0, [0, 1, 2, 3], [1.0] * 4), 0.0)
    for node in ("n00", "n01", "n02"):
        machine.handle(answer(node, "run-1", s0=-70), 0.1)
    machine.handle(StateChanged("n01", "offline"), 1.0)
    assert np.flatnonzero(machine.handle(Tick(), 30.0)[0].repeatable).tolist() == [0, 2]
    machine.handle(Batch(2, 0, [0], [1.0]), 30.0)
    request = machine.handle(answer("n00", "run-2", s0=-70), 30.1)[-1]
    assert np.flatnonzero(request.repeatable).tolist() == [2]
