"""The Gaussian process itself, against the textbook's formulas."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, truncnorm

from orchestrator.mapping.model.censoring import Detection, lone_misses
from orchestrator.mapping.model.fitting import fit
from orchestrator.mapping.model.kernel import Kernel, Observations, Parameter
from orchestrator.mapping.model.patches import Patches
from orchestrator.mapping.model.solver import Solver
from orchestrator.mapping.model.terms import Coefficient, Decay, Inputs, Pairs

DECAY = Decay(
    "variance",
    {"xy": "range", "bearing": "turn"},
    {"floor": "storeys"},
    smoothness="smoothness",
    gains={"strength": "growth"},
    stretch=("stretch", "shear"),
)
SIGNED = {"growth": 0.3, "stretch": 0.4, "shear": -0.2, "slope": 2.0}
SIZES = {
    "variance": 9.0,
    "range": 0.3,
    "turn": 2.0,
    "storeys": 1.5,
    "smoothness": 0.4,
    "noise": 1.0,
    "spread": 0.5,
}
PARAMETERS = {name: Parameter(value, 1.0, signed=name in SIGNED) for name, value in (SIGNED | SIZES).items()}
KERNEL = Kernel.of([DECAY, Coefficient("strength", "slope", "spread")], Decay("noise"), PARAMETERS)


def inputs(count, seed=0):
    rng = np.random.default_rng(seed)
    return Inputs(
        xy=rng.random((count, 2)),
        bearing=rng.normal(size=(count, 2)),
        floor=rng.integers(3, size=count).astype(float),
        strength=rng.normal(size=count),
    )


def prior_covariance(kernel, one, other):
    decays = kernel.between(kernel.described(one), kernel.described(other))
    return decays + kernel.features(one) @ kernel.features(other).T


def drawn(count):
    points = inputs(count)
    matrix = prior_covariance(KERNEL, points, points) + np.eye(count)
    values = KERNEL.mean(points) + np.linalg.cholesky(matrix) @ np.random.default_rng(1).normal(size=count)
    return Observations(points, values, np.zeros(count)), matrix


def test_the_derivatives_are_those_of_the_covariance():
    points, values = inputs(20), KERNEL.values
    derivatives = dict(DECAY.with_derivatives(values, Pairs(points)))
    assert set(derivatives) == set(PARAMETERS) - {"noise", "slope", "spread"}

    def covariance(name, step):
        moved = values | {name: values[name] + step if name in SIGNED else values[name] * np.exp(step)}
        return DECAY.between(moved, *[DECAY.described(moved, points)] * 2)

    for name, derivative in derivatives.items():
        np.testing.assert_allclose(
            derivative, (covariance(name, 0.01) - covariance(name, -0.01)) / 0.02, atol=0.02
        )


def test_predictions_covariances_and_held_out_values_match_the_textbook_formulas():
    (known, matrix), asked = drawn(60), inputs(5, seed=2)
    solver = Solver(KERNEL, known, Patches(known.points["xy"], np.arange(60)))
    cross, residuals = prior_covariance(KERNEL, asked, known.points), known.values - KERNEL.mean(known.points)
    covariance = prior_covariance(KERNEL, asked, asked) - cross @ np.linalg.solve(matrix, cross.T)
    mean, variance = solver.predict(asked, asked["xy"])
    np.testing.assert_allclose(
        mean, KERNEL.mean(asked) + cross @ np.linalg.solve(matrix, residuals), atol=1e-3
    )
    np.testing.assert_allclose(variance, covariance.diagonal(), atol=1e-3)
    np.testing.assert_allclose(solver.covariance(asked, asked["xy"]), covariance, atol=1e-3)
    weights = np.linalg.solve(matrix[1:, 1:], matrix[0, 1:])
    expected = (
        known.values[0] - residuals[0] + weights @ residuals[1:],
        matrix[0, 0] - weights @ matrix[0, 1:],
    )
    assert [part[0] for part in solver.leave_one_out()] == pytest.approx(expected, abs=1e-3)


def test_the_fit_ends_where_no_parameter_can_do_better():
    known = drawn(120)[0]
    found = fit(KERNEL.with_values({"variance": 1.0, "range": 2.0, "slope": 0.0}), [known]).kernel

    def log_posterior(kernel):
        matrix = prior_covariance(kernel, known.points, known.points) + kernel.values["noise"] * np.eye(120)
        strains = [
            value - SIGNED[name] if name in SIGNED else np.log(value / SIZES[name])
            for name, value in kernel.values.items()
        ]
        return (
            multivariate_normal(kernel.mean(known.points), matrix).logpdf(known.values)
            - np.sum(np.square(strains)) / 2
        )

    moved = (
        found.with_values({name: value + step if name in SIGNED else value * np.exp(step)})
        for name, value in found.values.items()
        for step in (-0.3, 0.3)
    )
    assert max(map(log_posterior, [KERNEL, *moved])) < log_posterior(found) + 0.3


def test_a_heard_level_has_the_moments_of_a_truncated_normal():
    chance, rise, variance = Detection(softness=1e-6).audible(np.array([-2.0]), np.array([16.0]))
    above = truncnorm(0.5, np.inf, -2, 4)
    assert (chance[0], rise[0] - 2, variance[0]) == pytest.approx(
        (0.3085, above.mean(), above.var()), abs=1e-3
    )


def test_misses_side_by_side_are_no_dropouts():
    places = np.random.default_rng(0).random((400, 2))
    from_middle, scattered = np.linalg.norm(places - 0.5, axis=1), np.arange(400) % 20 == 0
    lone = lone_misses(places, (from_middle < 0.25) | scattered)
    assert not lone[from_middle < 0.15].any()
    assert lone[scattered & (from_middle > 0.3)].all()
