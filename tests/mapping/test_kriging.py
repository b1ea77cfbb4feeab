import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from orchestrator.mapping import Unit
from orchestrator.mapping.data.scale import POWERS, Scale
from orchestrator.mapping.kriging import Kriging
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.model import patches
from orchestrator.mapping.threads import one_thread
from sensor_sim.fields import LogDistanceField, PaperField, TwoGaussians
from tests.mapping.scenes import FIELD, GRID, measure, rms, samples_of, scatter

PROBES = scatter(1500, seed=99)
quick = settings(max_examples=8, deadline=None, derandomize=True)


def krige(xy_m, values, unit="dBm", below_floor=None, at=PROBES):
    return Kriging().fit(samples_of(xy_m, values, unit, below_floor), GRID).predict(at)


def test_it_beats_nearest_neighbours_and_its_intervals_hold():
    xy_m, truth = scatter(500), measure(PROBES, seed=5)
    estimate = krige(xy_m, measure(xy_m))
    nearest = NearestNeighbours().fit(samples_of(xy_m, measure(xy_m)), GRID).predict(PROBES)
    assert rms(estimate.values - truth) < 0.93 * rms(nearest.values - truth)
    assert 0.85 < np.mean(np.abs(estimate.values - truth) < 1.645 * estimate.std) < 0.95


def test_noise_is_smoothed_away_and_measured():
    xy_m, noise = scatter(400), np.random.default_rng(1).normal(0, 3, 400)
    estimate = krige(xy_m, xy_m[:, 0] / 100 + noise)
    assert rms(estimate.values - PROBES[:, 0] / 100) < 1.0
    assert rms(estimate.std) == pytest.approx(3, rel=0.15)


def test_the_std_is_larger_where_the_field_is_rougher():
    xy_m = scatter(600)
    estimate = krige(xy_m, np.random.default_rng(1).normal(0, np.where(xy_m[:, 0] < 1000, 1, 5)))
    assert rms(estimate.std[PROBES[:, 0] < 800]) < 2 < 4.4 < rms(estimate.std[PROBES[:, 0] > 1200])


def test_a_smooth_field_is_followed_closely():
    xy_m, field = scatter(250), TwoGaussians(width_m=400)
    assert rms(krige(xy_m, field.values(xy_m), "linear").values - field.values(PROBES)) < 0.005


def test_stripes_are_followed_along_their_direction():
    def stripes(xy_m):
        return FIELD.values(np.column_stack([xy_m.sum(axis=1) / 2, np.full(len(xy_m), 100.0)]))

    xy_m = scatter(250)
    nearest = NearestNeighbours().fit(samples_of(xy_m, stripes(xy_m)), GRID).predict(PROBES)
    assert rms(krige(xy_m, stripes(xy_m)).values - stripes(PROBES)) < 0.7 * rms(
        nearest.values - stripes(PROBES)
    )


def test_the_path_loss_trend_finds_the_sources_and_helps():
    field = LogDistanceField(sources_m=FIELD.sources_m, shadowing_std_db=1.0)
    samples = samples_of(scatter(120), measure(scatter(120), field))
    model, plain = Kriging().fit(samples, GRID), Kriging(path_loss=False).fit(samples, GRID)
    found = np.array([each.xy_m for each in model.posterior.locations(0)])
    np.testing.assert_allclose(sorted(found.tolist()), field.sources_m, atol=40)
    errors = [rms(each.predict(PROBES).values - field.values(PROBES)) for each in (model, plain)]
    assert errors[0] < 0.9 * errors[1]


def test_noise_alone_has_no_trend():
    noise = np.random.default_rng(0).normal(-80, 4, 300)
    assert Kriging().fit(samples_of(scatter(300), noise), GRID).posterior.locations(0) == []


def test_patches_agree_with_one_large_system(monkeypatch):
    xy_m = scatter(700)
    tiled = krige(xy_m, measure(xy_m))
    monkeypatch.setattr(patches.Patches.__init__, "__defaults__", (1000,))
    whole = krige(xy_m, measure(xy_m))
    assert 0 < rms(tiled.values - whole.values) < 0.05 * rms(whole.std)
    # Beside a source the doubt about its position is most of the error, and patches judge that differently.
    assert np.quantile(np.abs(tiled.std / whole.std - 1), 0.95) < 0.03


def test_there_are_no_seams():
    # Across the gap between two crowds, neighbouring tiles see different readings and disagree most.
    xy_m = np.vstack([scatter(500) / 4, 1500 + scatter(500, seed=1) / 4])
    line = np.column_stack([np.linspace(0, 2000, 20_001), np.full(20_001, 900.0)])
    estimate = krige(xy_m, measure(xy_m), at=line)
    assert np.abs(np.diff(estimate.values, 2)).max() < 1e-3
    assert np.abs(np.diff(estimate.rmse)).max() < 0.01
    # Where a source could stand unseen the std rises steeply, but still without a step.
    assert np.abs(np.diff(estimate.std)).max() < 0.03


def test_a_point_is_estimated_alike_whatever_it_is_asked_with():
    xy_m = scatter(400)
    model = Kriging().fit(samples_of(xy_m, measure(xy_m)), GRID)
    assert model.predict(PROBES[7:8]).values[0] == pytest.approx(model.predict(PROBES).values[7], abs=1e-9)
    assert model.predict(PROBES[:0]).values.shape == (0,)


def test_heavy_tails_are_kriged_on_a_log_scale():
    xy_m, field = scatter(500), PaperField(seed=2)
    estimate, truth = krige(xy_m, measure(xy_m, field), "linear"), measure(PROBES, field, seed=5)
    assert estimate.values.min() > 0
    assert 0.85 < np.mean(np.abs(estimate.values - truth) < 1.645 * estimate.std) < 0.97
    weak, strong = np.split(estimate.std[np.argsort(truth)], 2)
    assert np.median(weak) < np.median(strong) / 2


def test_mild_linear_data_is_not_transformed():
    assert Scale.fitted(scatter(200), 100 + measure(scatter(200)) / 10, Unit("linear")).knee is None


@given(st.sampled_from(POWERS), st.floats(-1e6, 1e6), st.floats(1e-9, 1e3))
@settings(derandomize=True, deadline=None, max_examples=40)
def test_a_scale_can_be_undone(power, value, knee):
    scale = Scale(knee, 2.0, power)
    assert scale.inverse(scale.forward(np.array([value])))[0] == pytest.approx(value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_below_the_floor_is_a_bound_and_not_a_value(share):
    xy_m, truth = scatter(300), FIELD.values(PROBES)
    floor = np.quantile(truth, share)
    unheard, values = measure(xy_m) < floor, np.maximum(measure(xy_m), floor)
    bounded = krige(xy_m, values, below_floor=unheard).values
    as_values, dropped = krige(xy_m, values).values, krige(xy_m[~unheard], values[~unheard]).values
    assert rms(bounded - truth) < 0.9 * min(rms(as_values - truth), rms(dropped - truth))


@given(st.integers(0, 1000), st.floats(-100, 100))
@quick
def test_a_constant_added_to_every_reading_is_added_to_the_map(seed, offset):
    xy_m = scatter(80, seed)
    before, after = krige(xy_m, measure(xy_m)), krige(xy_m, measure(xy_m) + offset)
    np.testing.assert_allclose(after.values - offset, before.values, atol=1e-5)
    np.testing.assert_allclose(after.std, before.std, atol=1e-5)


@given(st.integers(0, 1000), st.sampled_from([1e-30, 1e-12, 1e9]))
@quick
def test_linear_maps_scale_with_their_readings(seed, gain):
    xy_m = scatter(80, seed)
    power = 10 ** (measure(xy_m) / 10)
    before, after = krige(xy_m, power, "mW"), krige(xy_m, gain * power, "mW")
    np.testing.assert_allclose(after.values / gain, before.values, rtol=1e-4)


@given(st.integers(0, 1000))
@quick
def test_the_order_of_the_readings_changes_no_bit(seed):
    xy_m = np.repeat(scatter(40, seed), 3, axis=0)
    values, order = measure(xy_m), np.random.default_rng(seed).permutation(120)
    np.testing.assert_array_equal(krige(xy_m, values).values, krige(xy_m[order], values[order]).values)


def test_the_thread_count_changes_no_bit_and_is_put_back():
    xy_m, estimates = scatter(400), []
    for threads in (1, 4):
        with threadpool_limits(threads):
            before = threadpool_info()
            estimates.append(krige(xy_m, measure(xy_m)))
            assert threadpool_info() == before
    np.testing.assert_array_equal(estimates[0].values, estimates[1].values)
    np.testing.assert_array_equal(estimates[0].std, estimates[1].std)


def test_the_thread_limit_outlasts_a_user_who_leaves_first():
    with threadpool_limits(2):
        first, second = one_thread(), one_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
