from dataclasses import replace

import numpy as np
import pytest

from orchestrator.mapping import Grid
from protocols import SettingError
from sensor_sim.fields import FIELDS, LogDistanceField, PaperField, TwoGaussians, field_named

CENTRES = Grid.covering((0, 0, 2000, 2000), 100).centres()


def test_the_papers_sources_follow_its_law_in_kilometres():
    field = PaperField(sources_m=((0.0, 0.0), (600.0, 0.0)), shadowing_std=0.0)
    assert field.values([[300, 0]]) == pytest.approx(2 * 0.5**-1.5 * 0.8**-0.5 + 1)


def test_the_shadowing_has_the_papers_variance_and_correlation():
    layers = []
    for seed in range(20):
        field = PaperField(seed)
        sources = replace(field, shadowing_std=0.0).values(CENTRES) - 1
        layers.append(np.log10(field.values(CENTRES) - sources).reshape(100, 100))
    layers = np.array(layers)
    assert layers.mean() == pytest.approx(0, abs=0.1)
    assert (layers**2).mean() == pytest.approx(1, abs=0.1)
    for cells in (1, 10):
        expected = 2 * (1 - np.exp(-20 * cells / 200))
        assert ((layers[:, cells:] - layers[:, :-cells]) ** 2).mean() == pytest.approx(expected, rel=0.08)
        assert ((layers[..., cells:] - layers[..., :-cells]) ** 2).mean() == pytest.approx(expected, rel=0.08)


def test_log_distance_power_falls_by_its_exponent_and_adds_in_milliwatts():
    one = LogDistanceField(sources_m=((0.0, 0.0),), height_m=0.0, shadowing_std_db=0.0)
    assert one.values([[0, 0], [10, 0], [0, 1000]]) == pytest.approx([-5, -35, -95])
    assert replace(one, sources_m=((0.0, 0.0), (20.0, 0.0))).values([10, 0]) == pytest.approx(
        -31.99, abs=0.01
    )


def test_two_gaussians_have_rank_two():
    assert np.linalg.matrix_rank(TwoGaussians().values(CENTRES).reshape(100, 100)) == 2


@pytest.mark.parametrize("name", FIELDS)
def test_a_value_depends_on_seed_and_position_alone(name):
    points = np.vstack([CENTRES[::97], [[-5000.0, 9000.0]]])
    values = field_named(name, 3).values(points)
    assert np.isfinite(values).all()
    assert field_named(name, 3).values(points[::-2]) == pytest.approx(values[::-2], rel=1e-12)
    assert np.array_equal(field_named(name, 4).values(points), values) == (name == "gaussians")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: field_named("sea"), "no field 'sea'"),
        (lambda: PaperField(-1), "seed"),
        (lambda: PaperField(correlation_m=0), "correlation_m"),
        (lambda: TwoGaussians(width_m=float("nan")), "width_m"),
        (lambda: LogDistanceField(area_m=(0, 5, 10, 5)), "height"),
    ],
)
def test_a_wrong_setting_is_named(make, cause):
    with pytest.raises(SettingError, match=cause):
        make()
