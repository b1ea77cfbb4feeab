"""The five things that a posterior does agree with each other."""

import numpy as np
import pytest

from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.scans import Scans
from orchestrator.mapping.model.posterior import Posterior
from orchestrator.mapping.model.prediction import Points
from tests.layers import sites

# The last ten lie past the scans.
XY_M = np.vstack([sites.points(30, seed=7), sites.points(10, seed=8) / 4 + (260, 0)])
POINTS = Points.on(XY_M, 0, np.arange(40) % 3)


@pytest.fixture(scope="module", params=[80, 900], ids=["one system", "patches"])
def posterior(request):
    survey = sites.scans(sites.points(request.param), floor_dbm=-95)
    return Posterior(Scans.of(Readings.from_survey(survey), Frame()))


def test_the_covariance_has_the_predicted_errors_and_is_a_covariance(posterior):
    found, matrix = posterior.predict(POINTS), posterior.covariance(POINTS)
    np.testing.assert_allclose(matrix.diagonal(), found.error**2 - found.noise**2, rtol=1e-3)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-3)
    assert np.linalg.eigvalsh(matrix).min() > -1e-3


def test_samples_have_that_mean_and_covariance(posterior):
    levels, matrix = posterior.sample(POINTS, 4000, np.random.default_rng(0)), posterior.covariance(POINTS)
    size = np.sqrt(matrix.diagonal())
    assert np.abs((levels.mean(axis=0) - posterior.predict(POINTS).value) / size).max() < 0.08
    assert np.abs((np.cov(levels.T) - matrix) / np.outer(size, size)).max() < 0.1


def test_unsurveyed_ground_errs_together_for_all_transmitters(posterior):
    matrix = posterior.covariance(POINTS)
    correlation = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    assert correlation[30, 31] > 0.3
    assert correlation[0, 1] == 0


def test_held_out_readings_lie_in_their_intervals(posterior):
    parts = [posterior.leave_one_out(transmitter) for transmitter in range(3)]
    held = np.concatenate([np.abs(levels - found.value) < 1.645 * found.std for _, levels, found in parts])
    assert 0.85 < held.mean() < 0.96


def test_a_further_reading_draws_the_map_to_it_and_leaves_the_first_posterior_alone(posterior):
    read, beside = Points.on(np.array([[260.0, 30]])), Points.on(np.array([[261.0, 30]]))
    before = posterior.predict(beside)
    after = posterior.condition(read, before.level + 6).predict(beside)
    assert before.level < after.level < before.level + 6
    assert after.error < before.error / 2
    assert posterior.predict(beside).level == before.level
