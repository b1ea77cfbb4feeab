import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.mapping import Grid
from orchestrator.mapping.sampling.draws import (
    draw_fixed,
    draw_independent,
    hilbert_order,
    inclusion_probabilities,
)

WEIGHTS = st.lists(st.floats(0, 1e100) | st.floats(0, 10) | st.just(0.0), min_size=1, max_size=30)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(WEIGHTS, st.integers(0, 35), st.integers(0, 100))
def test_probabilities_sum_to_the_count_and_a_draw_meets_it(weights, count, seed):
    weights, rng = np.array(weights), np.random.default_rng(seed)
    chances = inclusion_probabilities(weights, count)
    assert chances.sum() == pytest.approx(min(count, len(weights)))
    assert ((chances >= 0) & (chances <= 1)).all()
    assert (np.diff(chances[np.argsort(weights)]) >= -1e-12).all()

    drawn = draw_fixed(chances, rng.permutation(len(weights)), rng)
    assert len(set(drawn)) == len(drawn) == min(count, len(weights))
    assert set(np.flatnonzero(chances == 1)) <= set(drawn) <= set(np.flatnonzero(chances))


def test_the_excess_of_each_cap_is_spread_until_none_is_left():
    chances = inclusion_probabilities(np.array([100.0, 10.0, 2.0, 1.0, 1.0]), 3)
    assert chances == pytest.approx([1, 1, 0.5, 0.25, 0.25])


@pytest.mark.parametrize(
    "draw",
    [lambda p, rng: draw_fixed(p, np.arange(len(p)), rng), lambda p, rng: draw_independent(p, len(p), rng)],
    ids=["fixed", "independent"],
)
def test_each_index_is_drawn_as_often_as_its_probability_says(draw):
    chances, rng = np.array([0.9, 0.05, 1.0, 0.6, 0.0, 0.7, 0.25, 0.5]), np.random.default_rng(0)
    drawn = np.concatenate([draw(chances, rng) for _ in range(5000)])
    assert np.bincount(drawn) / 5000 == pytest.approx(chances, abs=0.025)


def test_independent_draws_vary_in_size_but_keep_to_the_limit():
    rng = np.random.default_rng(0)
    sizes = [len(draw_independent(np.full(200, 0.1), 20, rng)) for _ in range(50)]
    assert min(sizes) < max(sizes) == 20


def test_the_hilbert_order_steps_from_each_cell_to_a_neighbour():
    centres = Grid.covering((0, 0, 16, 16), 16).centres()
    assert (np.abs(np.diff(centres[hilbert_order(centres)], axis=0)).sum(axis=1) == 1).all()
