"""A map hides no hot spot, invents none, and knows its error. benchmarks/truth.py has these in full."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import truth
from benchmarks.truth import SETTINGS, Trial
from orchestrator.formats import read_survey
from orchestrator.mapping import (
    Grid,
    Situation,
    Survey,
    Unit,
    plan_round,
    reconstruct,
    rehearse,
    strategy_named,
)
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.reconstruction import map_readings
from orchestrator.mapping.screening.outliers import screen
from sensor_sim.fields import field_named
from tests.mapping.scenes import GRID, measure, rms, samples_of, scatter

XY = scatter(200)
VALUES = measure(XY)
WEAK = int(np.argmin(np.linalg.norm(XY - (1600, 400), axis=1)))
LONE = VALUES + 35 * (np.arange(200) == WEAK)


def trials(count, name="usual", cells=40):
    return [Trial(replace(SETTINGS[name], cells=cells), seed) for seed in range(count)]


def mapped(values, xy_m=XY, unit="dBm", **options):
    return reconstruct(Survey(xy_m, values, unit), grid=40, area=GRID.bounds, **options)


def cell(radio_map, row):
    at = radio_map.grid.cell_of(XY[[row]])[0]
    return radio_map.values.flat[at], radio_map.std.flat[at]


def kinds(radio_map):
    return [finding.kind for finding in radio_map.quality.findings]


@pytest.fixture(scope="module")
def maps():
    return [truth.honesty(trial) for trial in trials(12)]


@pytest.mark.parametrize("name", ["usual", "clustered", "100 m across"])
def test_an_interferer_beside_one_sensor_is_shown(name):
    assert all(map(truth.shows_interferer, trials(3, name)))


def test_no_transmitter_is_invented(maps):
    assert not any(each.invented for each in maps)


def test_intervals_hold_near_transmitters_without_holding_everything(maps):
    assert 0.8 <= np.mean([each.near_transmitters for each in maps]) <= 0.97
    assert 0.88 <= np.mean([each.everywhere for each in maps]) <= 0.975


def test_the_estimated_error_is_that_of_the_cells(maps):
    assert np.median([each.estimated_rmse / each.true_rmse for each in maps]) == pytest.approx(1, abs=0.2)


def test_intervals_hold_past_the_readings():
    held = []
    for trial in trials(6):
        xy_m = trial.positions(300)
        values, outside = trial.read(xy_m), xy_m[:, 0] > 1300
        estimate = trial.map_of(xy_m[~outside], values[~outside]).at(xy_m[outside])
        held.append(np.mean(np.abs(estimate.values - values[outside]) <= 1.645 * estimate.std))
    assert min(held) >= 0.8


def test_extrapolated_cells_have_an_error_of_their_own():
    west = XY[:, 0] < 1000
    quality = mapped(VALUES[west], XY[west]).quality
    assert quality.rmse_extrapolated > 1.3 * quality.rmse


def test_a_campaign_and_a_file_estimate_the_same_error_though_every_sensor_was_read():
    live = map_readings(Readings.from_survey(Survey(XY, VALUES)), Frame(), GRID, "auto", XY)
    assert live.quality.rmse == mapped(VALUES).quality.rmse
    assert live.quality.rmse == pytest.approx(rms(live.values.ravel() - measure(GRID.centres())), rel=0.25)


@pytest.mark.parametrize("method", ["auto", "knn"])
def test_a_lone_strong_reading_is_an_unconfirmed_hot_spot_whose_interval_reaches_both_ways(method):
    radio_map = mapped(LONE, method=method)
    value, std = cell(radio_map, WEAK)
    assert value - 1.645 * std < VALUES[WEAK] + 3 < value < LONE[WEAK] < value + 1.645 * std
    (spot,) = (source for source in radio_map.quality.sources if not source.confirmed)
    assert (spot.position, spot.value) == (tuple(XY[WEAK]), LONE[WEAK])
    assert (radio_map.quality.suspects, kinds(radio_map)) == ([WEAK], ["hot_spots"])


def test_a_hot_spot_in_a_linear_unit_is_shown_too():
    power = 10 ** (LONE / 10)
    value, std = cell(mapped(power, unit="mW"), WEAK)
    assert value < power[WEAK] < value + 1.646 * std


def test_a_fault_leaves_the_map_past_its_neighbours_alone():
    assert max(map(truth.harm_of_a_fault, trials(3))) < 0.5


def test_outliers_are_dropped_on_request():
    radio_map = mapped(LONE, drop_outliers=True)
    assert cell(radio_map, WEAK)[0] < VALUES[WEAK] + 10
    assert kinds(radio_map) == ["outliers_dropped"]
    assert all(source.confirmed for source in radio_map.quality.sources)


def test_a_hot_spot_that_a_second_reading_contradicts_is_named_and_left_out():
    radio_map = mapped(np.append(LONE, VALUES[WEAK]), np.vstack([XY, XY[WEAK]]))
    assert cell(radio_map, WEAK)[0] < VALUES[WEAK] + 5
    assert (radio_map.quality.suspects, kinds(radio_map)) == ([WEAK], ["contradicted"])


def test_a_hot_spot_that_close_neighbours_do_not_hear_is_probably_a_fault():
    beside = XY[WEAK] + np.array([[4.0, 0.0], [0.0, 4.0]])
    value, std = cell(mapped(np.append(LONE, [VALUES[WEAK]] * 2), np.vstack([XY, beside])), WEAK)
    assert value < VALUES[WEAK] + 3 < LONE[WEAK] < value + 1.646 * std


@pytest.mark.parametrize("options", [{}, {"target_error": 50.0}], ids=["budget", "target met"])
def test_a_campaign_wakes_the_sensor_again_with_its_neighbours(options):
    fleet = np.vstack([XY, scatter(2000, seed=5)])
    read = np.arange(len(fleet)) < 200
    situation = Situation(fleet, ~read, samples_of(XY, LONE), GRID, 260, 60, 1, repeatable=read)
    plan = plan_round(strategy_named("energy-leverage", **options), situation, 0)
    unread = [row for row in np.argsort(np.linalg.norm(fleet - XY[WEAK], axis=1))[:3] if not read[row]]
    assert unread
    assert {WEAK, *unread} <= set(plan.sensors)
    assert len(plan.sensors) == (1 + len(unread) if options else 60)


def test_checks_come_out_of_the_budget_and_wake_nobody_three_times():
    fleet = scatter(600)
    values = measure(fleet) + 35 * (np.arange(600) % 40 == 0)
    plans = rehearse(strategy_named("adaptive"), fleet, values, Unit("dBm"), GRID, budget=150, seed=0)[1]
    times = np.bincount(np.concatenate([plan.sensors for plan in plans]))
    assert (times.sum(), times.max()) == (150, 2)
    assert not (np.flatnonzero(times == 2) % 40).any()


def test_a_stuck_logger_does_not_outvote_the_truth():
    assert all(map(truth.survives_stuck_logger, trials(6, cells=10)))
    log = np.genfromtxt(Path(__file__).with_name("stuck-majority.txt"), delimiter="\t", names=True)
    positions = np.column_stack([log["Longitude"], log["Latitude"]])
    radio_map = reconstruct(Survey(positions, log["Level"], geographic=True), grid=20)
    assert radio_map.quality.suspects == np.flatnonzero(np.isin(log["Level"], [-24, -164])).tolist()
    assert -100 < radio_map.values.min() < radio_map.values.max() <= -67
    assert "exactly -164 or -24" in radio_map.quality.warnings[0]


@pytest.mark.parametrize("step_db", [2, 4, 10])
def test_a_receiver_that_reports_in_coarse_steps_is_not_stuck(step_db):
    for count in (30, 300):
        xy_m = scatter(count)
        assert not screen(samples_of(xy_m, (measure(xy_m) / step_db).round() * step_db)).stuck.any()


def test_a_majority_stuck_at_a_plausible_value_is_found():
    stuck = np.arange(600) % 3 > 0
    found = screen(samples_of(scatter(600), np.where(stuck, -80.0, measure(scatter(600)).round(1))))
    assert found.stuck[stuck].all()
    assert found.stuck[~stuck].mean() < 0.03


@pytest.mark.parametrize("share", [0.1, 0.4, 0.8])
def test_a_code_for_no_signal_in_the_weak_parts_is_not_stuck(share):
    values = measure(scatter(400))
    coded = np.where(values < np.quantile(values, share), -140, values)
    assert not screen(samples_of(scatter(400), coded)).dropped.any()


def test_the_example_survey_has_no_outlier_to_drop():
    survey = read_survey(Path(__file__).parents[2] / "examples" / "survey.csv").survey
    assert not reconstruct(survey, grid=10).quality.suspects


@pytest.mark.parametrize("seed", [8, 26])
def test_checks_never_take_the_place_of_a_sensor_that_was_sure_to_be_woken(seed):
    field = field_named("paper", seed)
    grid = Grid.covering(field.area_m, 100)
    values = field.values(grid.centres()) + np.random.default_rng(seed).normal(0, field.noise_std, grid.size)
    strategy = strategy_named("energy-leverage")
    first, second = rehearse(strategy, grid.centres(), values, Unit("linear"), grid, budget=2000, seed=seed)[
        1
    ]
    assert np.isin(second.sensors, first.sensors).any()
    assert np.isin(np.flatnonzero(second.probability == 1), second.sensors).all()
