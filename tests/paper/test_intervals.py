import math

import numpy as np
import pytest
from scipy import stats

from orchestrator.studies.intervals import Interval, gain_of, mean_of


def test_a_mean_has_students_interval():
    errors = np.array([3.0, 5.0, 4.5, 8.0])
    found = mean_of(errors)
    assert (found.low, found.high) == pytest.approx(tuple(stats.ttest_1samp(errors, 0).confidence_interval()))


def test_the_interval_of_a_gain_holds_the_true_gain_19_times_in_20():
    rng, held = np.random.default_rng(0), []
    for _ in range(2000):
        difficulty = rng.uniform(0.2, 1.0, 30)
        gain = gain_of(0.8 * difficulty * rng.gamma(20, 1 / 20, 30), difficulty * rng.gamma(20, 1 / 20, 30))
        held.append(gain.low < 0.2 < gain.high)
    assert np.mean(held) == pytest.approx(0.95, abs=0.02)


def test_what_a_seed_does_to_both_sides_cancels():
    baseline = np.array([1.0, 50.0, 7.0])
    gain = gain_of(0.75 * baseline, baseline)
    assert (gain.value, gain.margin) == pytest.approx((0.25, 0.0))


def test_one_seed_or_a_perfect_baseline_gives_no_false_figure():
    assert gain_of(np.array([1.0]), np.array([2.0])).as_percentage() == "50.0 %"
    assert gain_of(np.ones(3), np.zeros(3)).as_percentage() == ""


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (5.961, 1.0, "5.96 ± 1.00"),
        (1234.5, 20.2, "1234 ± 20"),
        (0.0, 0.0, "0.00 ± 0.00"),
        (3e-12, 1e-13, "3.00e-12 ± 1.00e-13"),
        (0.0123, math.nan, "0.0123"),
    ],
)
def test_a_value_and_its_margin_are_written_alike(value, margin, text):
    assert Interval(value, margin).as_number() == text
