from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.ndimage import gaussian_filter

from orchestrator.errors import InputError
from orchestrator.mapping import (
    Grid,
    Outline,
    Survey,
    Unit,
    Zone,
    assess_coverage,
    reconstruct,
    rehearse,
    strategy_named,
)
from tests.coverage.scenes import HOLE_M, L_SHAPE, RADIUS_M, SHARE, SITE, THRESHOLD, levels, points, survey
from tests.layers import sites


@pytest.fixture(scope="module")
def radio_map():
    zones = (
        Zone(L_SHAPE),
        Zone(shapely.box(0, 0, 500, 500), "yard"),
        Zone(shapely.box(800, 100, 801, 101), "gate"),
    )
    return reconstruct(survey(450), mask=Outline(zones), threshold=THRESHOLD, grid=60)


def test_the_share_and_the_one_hole_of_an_l_shaped_site(radio_map):
    coverage = assess_coverage(radio_map)
    assert coverage.share == pytest.approx(SHARE, abs=0.015)
    assert coverage.interval[0] < SHARE < coverage.interval[1] < coverage.interval[0] + 0.05
    assert coverage.area_m2 == pytest.approx(750_000)
    (hole,) = coverage.holes
    assert np.linalg.norm(hole.position - HOLE_M) < 30
    assert hole.area_m2 == pytest.approx(np.pi * RADIUS_M**2, rel=0.2)
    assert (hole.depth, hole.probability, hole.zone) == (
        pytest.approx(21, abs=3),
        pytest.approx(0.95, abs=0.05),
        "yard",
    )
    yard, gate = coverage.zones
    assert (yard.share, gate.share) == pytest.approx((1 - 3 * (1 - SHARE), 1), abs=0.04)


def test_there_is_nothing_outside_the_site(radio_map):
    assert radio_map.grid.bounds == pytest.approx((0, 0, 1000, 1000))
    for cells in (radio_map.values, radio_map.std, assess_coverage(radio_map).probability[0]):
        assert np.isnan(cells[30:, 30:]).all()
        assert np.isfinite(cells).sum() == 2700
    assert np.isnan(radio_map.at([(750, 750), (750, 250)]).values).tolist() == [True, False]
    assert radio_map.quality.rmse_extrapolated is None or radio_map.quality.rmse_extrapolated < 8


def test_the_share_falls_as_the_threshold_rises_and_needs_only_the_cells(radio_map):
    shares = [assess_coverage(radio_map, level).share for level in (-200, -110, -95, -76, 0)]
    assert shares == sorted(shares, reverse=True)
    assert (shares[0], shares[-1]) == pytest.approx((1, 0), abs=1e-3)
    bare = replace(radio_map, model=None, rmse=None, gap_m=None, outline=None)
    assert assess_coverage(bare).share == pytest.approx(SHARE, abs=0.025)


def test_unmeasured_ground_widens_the_interval_even_if_every_reading_is_good():
    def coverage(shape):
        xy_m = points(100, shape=shape)
        values = np.random.default_rng(0).normal(-80, 1, len(xy_m))
        return assess_coverage(reconstruct(Survey(xy_m, values), mask=SITE, grid=30), -95)

    whole, part = coverage(L_SHAPE), coverage(shapely.box(0, 0, 500, 500))
    assert whole.interval[0] > 0.99
    assert part.interval[0] < 0.9
    assert whole.extrapolated < 0.1 < 0.4 < part.extrapolated


def test_two_readings_give_no_interval():
    coverage = assess_coverage(
        reconstruct(Survey([(10, 10), (20, 900)], [-60, -61]), mask=SITE, grid=10), -95
    )
    assert coverage.interval == (0, 1)


@pytest.mark.parametrize("smoothing", [2, 6])
def test_the_interval_holds_the_true_share_of_fields_of_any_roughness_on_any_grid(smoothing):
    grid, held = Grid.covering((0, 0, 80, 80), 80), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        field = gaussian_filter(rng.normal(size=(80, 80)), smoothing, mode="wrap").ravel()
        field = -80 + 6 * field / field.std() + rng.normal(0, 1, grid.size)
        rows = rng.choice(grid.size, 100, replace=False)
        radio_map = reconstruct(
            Survey(grid.centres()[rows], field[rows]), area=grid.bounds, grid=20 + 3 * seed
        )
        low, high = assess_coverage(radio_map, -82).interval
        held.append(low <= np.mean(field >= -82) <= high)
        assert 0.04 < high - low < 0.2
    assert np.mean(held) >= 0.75


def test_each_floor_has_its_own_ground_share_and_holes():
    xy_m = sites.points(160)
    one = sites.scans(xy_m)
    upstairs = np.asarray(one.positions)[:, 1] % 2 < 1
    both = replace(one, floors=np.where(upstairs, "2", "1"))
    mask = Outline(
        (Zone(shapely.box(0, 0, 200, 100), floor="1"), Zone(shapely.box(0, 0, 100, 100), floor="2"))
    )
    radio_map = reconstruct(both, mask=mask, grid=20, threshold=-75)
    coverage, truth = assess_coverage(radio_map), sites.levels(radio_map.grid.centres()) >= -75
    assert [(each.name, each.area_m2) for each in coverage.floors] == [("1", 20_000), ("2", 10_000)]
    assert coverage.floors[0].share == pytest.approx(truth.any(axis=0).mean(), abs=0.08)
    assert {hole.floor for hole in coverage.holes} == {"1", "2"}
    assert assess_coverage(radio_map.layer(floor="2")).share == pytest.approx(coverage.floors[1].share)
    own = assess_coverage(radio_map.layer("west/1", "1"))
    assert own.share == pytest.approx(truth[0].mean(), abs=0.05)
    # A threshold under the receiver's floor does not make silence count as coverage.
    assert assess_coverage(radio_map.layer("west/1", "1"), -150).share < 0.8
    assert np.isnan(radio_map.layer("west/1", "2").values[:, 10:]).all()
    with pytest.raises(InputError, match="no outline for floor '2', only for '1'"):
        reconstruct(both, mask=Outline(mask.zones[:1]))


def test_radios_that_are_equally_strong_cover_more_than_any_one_of_them():
    radios, xy_m = {f"radio{n}": (100, 50) for n in range(4)}, sites.points(150)
    values = sites.levels(xy_m, radios, noise_db=6)
    radio_map = reconstruct(
        Survey(np.tile(xy_m, (4, 1)), values.ravel(), transmitters=np.repeat(list(radios), 150)), grid=30
    )
    read = sites.levels(radio_map.cell_positions(), radios, noise_db=6, seed=5).max(axis=0)
    assert assess_coverage(radio_map, -70).share == pytest.approx(np.mean(read >= -70), abs=0.05)
    assert assess_coverage(radio_map.layer("radio0"), -70).share < np.mean(read >= -70) - 0.15


def test_doubt_about_many_radios_promises_no_coverage_past_the_scans():
    radios = {f"radio{n}": (20 + 5 * n, 50) for n in range(6)}
    xy_m = sites.points(400)
    radio_map = reconstruct(sites.scans(xy_m[xy_m[:, 0] < 70], radios), grid=30, area=(0, 0, 200, 100))
    east = radio_map.cell_positions()[:, 0] > 160
    threshold = radio_map.values.ravel()[east].max() + 1
    assert assess_coverage(radio_map, threshold).probability.ravel()[east].max() < 0.5


def test_looking_for_holes_spends_the_budget_at_their_rim():
    xy_m, grid = points(800), Grid.covering((0, 0, 1000, 1000), 20)
    strategy = strategy_named("adaptive", objective="holes", threshold=THRESHOLD, iota=0.5)
    read, _ = rehearse(strategy, xy_m, levels(xy_m), Unit("dBm"), grid, budget=80, seed=0)
    steered, usual = (
        np.mean(np.abs(np.linalg.norm(each - HOLE_M, axis=1) - RADIUS_M) < 50)
        for each in (read.xy_m[40:], xy_m)
    )
    assert steered > 3 * usual
    with pytest.raises(InputError, match="needs a threshold"):
        strategy_named("adaptive", objective="holes")
