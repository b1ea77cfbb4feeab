import numpy as np
import pytest

from orchestrator.studies.paper.theorems import BETAS, SPACING, pseudo_images, ratios


@pytest.mark.parametrize("delta", [0, 1, 2])
def test_at_a_pseudo_image_power_over_probability_falls_to_zero_as_the_field_sharpens(delta):
    found = np.array([ratios(beta, delta).pseudo_image for beta in BETAS])
    assert (np.diff(found) < 0).all()
    assert found[0] > 1
    assert found[-1] < 1e-100


def test_it_falls_at_the_rate_that_the_bells_dictate():
    for beta in (1.0, 2.0):
        rate = (SPACING - 2) ** 2 - 2**2
        assert np.log(ratios(beta, 2).pseudo_image) == pytest.approx(-beta * rate, abs=0.5)


@pytest.mark.parametrize("beta", [0.1, 0.3, 1.0])
def test_towards_a_source_power_over_probability_tends_to_a_constant(beta):
    constant = np.exp(-2 * beta * np.arange(-12, 13) ** 2).sum() / 2
    near = [ratios(beta, delta) for delta in (3, 2, 1, 0)]
    gaps = [max(abs(each.source_low - constant), abs(each.source_high - constant)) for each in near]
    assert (np.diff(gaps) < 0).all()
    assert gaps[-1] < 1e-5


def test_that_constant_tends_to_a_half_as_the_field_sharpens():
    assert ratios(10.0, 0).source_high == pytest.approx(0.5, rel=1e-6)


def test_the_energy_weight_removes_both_pseudo_images():
    example = pseudo_images()
    assert sorted(example.positions_m(example.leverage).tolist()) == [[510, 1490], [1490, 510]]
    assert not len(example.positions_m(example.energy))
    assert example.wasted(example.energy) < 0.1 < 0.5 < example.wasted(example.leverage)
