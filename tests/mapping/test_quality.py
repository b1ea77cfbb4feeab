"""What a map says about itself: the method chosen, its error, its sources and its suspects."""

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.mapping import Estimate, Survey, reconstruct
from orchestrator.mapping.quality.peaks import find_peaks
from orchestrator.mapping.screening.outliers import screen
from sensor_sim.fields import LogDistanceField, PaperField
from tests.mapping.scenes import FIELD, GRID, measure, rms, samples_of, scatter

XY = scatter(400)
VALUES = measure(XY)
PROBES = scatter(1000, seed=99)


def mapped(values, xy_m=XY, unit="dBm", method="auto"):
    return reconstruct(Survey(xy_m, values, unit), method=method, grid=40, area=GRID.bounds)


@pytest.fixture(scope="module")
def clean():
    return mapped(VALUES)


def test_auto_picks_kriging_for_a_radio_field_and_says_why(clean):
    quality = clean.quality
    assert quality.method == min(quality.candidates, key=quality.candidates.get) == "kriging"
    assert set(quality.candidates) == {"kriging", "knn"}
    assert "held-out" in quality.reason
    assert (quality.suspects, quality.warnings) == ([], [])


def test_auto_picks_completion_for_a_rough_matrix_of_low_rank():
    rng = np.random.default_rng(0)
    truth, read = np.outer(rng.normal(size=40), rng.normal(size=40)).ravel(), rng.permutation(1600)[:800]
    radio_map = mapped(truth[read], GRID.centres()[read], "linear")
    assert radio_map.quality.method == "nuclear"
    assert rms(radio_map.values.ravel() - truth) < 0.1
    assert radio_map.quality.rmse < 0.2


@pytest.mark.parametrize("method", ["kriging", "knn", "nuclear"])
def test_the_estimated_error_is_near_the_true_one(method):
    radio_map = mapped(VALUES, method=method)
    assert radio_map.quality.rmse == pytest.approx(
        rms(radio_map.at(PROBES).values - measure(PROBES)), rel=0.15
    )


def test_the_sources_are_listed_strongest_first():
    radio_map = mapped(measure(XY, LogDistanceField(sources_m=FIELD.sources_m, shadowing_std_db=2)))
    first, second = radio_map.quality.sources
    np.testing.assert_allclose(sorted([first.position, second.position]), FIELD.sources_m, atol=80)
    assert first.value == radio_map.values.max() >= second.value


def test_a_flat_top_is_one_source_at_its_middle():
    values = np.zeros((40, 40))
    values[5:14, 5:14], values[30, 30] = 10, 9
    assert find_peaks(values, np.zeros((40, 40), bool), 1.0) == [9 * 40 + 9, 30 * 40 + 30]


def test_noise_has_no_sources():
    assert not mapped(np.random.default_rng(0).normal(-80, 3, 400)).quality.sources


def test_an_evenly_read_map_has_hardly_a_far_cell(clean):
    assert clean.far.mean() < 0.02


def test_at_a_reading_the_estimate_is_that_reading(clean):
    np.testing.assert_array_equal(clean.at(XY + 1e-4).values, VALUES)


def test_a_position_that_is_not_one_gets_no_estimate(clean):
    assert np.isnan(clean.at([(np.nan, 1), (1e300, 1), (5, 5)]).values).tolist() == [True, True, False]


class Level:
    def __init__(self, value):
        self.value = value

    def fit(self, samples, grid):
        return self

    def predict(self, xy_m):
        return Estimate(np.full(len(xy_m), self.value))


def test_a_users_method_gets_an_honest_error_too():
    radio_map = mapped(VALUES, method=Level(-60.0))
    assert radio_map.quality.method == "Level"
    assert radio_map.quality.rmse == pytest.approx(rms(measure(PROBES) + 60), rel=0.1)


@pytest.mark.parametrize(("method", "message"), [(Level(np.nan), "finite"), ("krigging", "choose from")])
def test_a_bad_method_is_refused(method, message):
    with pytest.raises(InputError, match=message):
        mapped(VALUES, method=method)


@pytest.mark.parametrize("method", ["auto", "knn"])
def test_wild_readings_are_flagged_by_row_and_kept_off_the_map(method):
    values, wild = VALUES.copy(), list(range(10, 400, 40))
    values[wild] = [20, -200] * 5
    values[3] = np.nan
    radio_map = mapped(values, method=method)
    assert radio_map.quality.suspects == wild
    assert "10 readings are kept off the map" in " ".join(radio_map.quality.warnings)
    assert rms(radio_map.values - mapped(VALUES, method=method).values) < 1


def test_a_wild_linear_reading_is_kept_off_the_map():
    power = 10 ** (VALUES / 10)
    radio_map = mapped(np.append(1.0, power[1:]), unit="mW")
    assert radio_map.quality.suspects == [0]
    assert radio_map.values.max() <= power.max()


def test_sensors_stuck_at_a_plausible_value_are_found():
    stuck = np.arange(400) % 20 == 0
    wild = screen(samples_of(XY, np.where(stuck, -108.0, VALUES))).dropped
    assert wild[stuck & (VALUES > -90)].all()
    assert not wild[~stuck].any()


@pytest.mark.parametrize("values", [np.round(VALUES), np.maximum(VALUES, -85)], ids=["whole", "clipped"])
def test_values_that_repeat_honestly_are_not_stuck(values):
    assert not screen(samples_of(XY, values)).suspect.any()


def test_a_hot_spot_that_several_sensors_see_is_kept():
    values = VALUES.copy()
    spot = np.argsort(np.linalg.norm(XY - (1500, 400), axis=1))[:3]
    values[spot] += 30
    radio_map = mapped(values)
    assert not radio_map.quality.suspects
    assert radio_map.at(XY[spot] + 1).values.mean() > VALUES[spot].mean() + 20


def test_a_sensor_right_under_a_transmitter_is_kept():
    field = LogDistanceField(sources_m=(tuple(XY[0] + 2),), height_m=3, shadowing_std_db=3)
    screening = screen(samples_of(XY, measure(XY, field)))
    assert screening.excess_db[0] > 40
    assert not screening.suspect.any()


def test_a_lone_release_over_a_quiet_background_is_flagged_and_kept():
    values = np.random.default_rng(0).normal(100, 10, 400)
    values[7] = 1500
    radio_map = mapped(values, unit="nSv/h")
    assert radio_map.quality.suspects == [7]
    assert radio_map.at(XY[7]).values[0] == 1500
    # Another such release could lie between the readings, and the error says so.
    assert radio_map.quality.rmse > 2 * 10


def test_heavy_tails_are_not_wild():
    assert screen(samples_of(XY, measure(XY, PaperField(seed=1)), "linear")).fitted.all()


@pytest.mark.parametrize(("depth_db", "unheard"), [(45, False), (70, True)])
def test_a_lone_dead_spot_is_kept(depth_db, unheard):
    spot = np.arange(400) == 7
    found = screen(samples_of(XY, VALUES - depth_db * spot, below_floor=spot & unheard))
    assert found.fitted[7]
    assert found.suspect[7] or unheard


def test_readings_at_the_edge_of_coverage_are_not_wild_beside_a_deep_floor():
    unheard = np.median(VALUES) > VALUES
    assert not screen(samples_of(XY, np.where(unheard, -140.0, VALUES), below_floor=unheard)).suspect.any()
