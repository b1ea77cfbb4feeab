from dataclasses import replace

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.mapping import Prior, Survey, reconstruct, rehearse, strategy_named
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.kriging import Kriging
from orchestrator.mapping.priors.lookup import place
from orchestrator.mapping.sampling.with_prior import guided_by
from tests.priors.scenes import CENTRES, error_of, map_of, prior_of, survey_of, town, with_transmitter

TOWN = town()
SURVEY = survey_of(TOWN)
QUIET_M = CENTRES[np.argmin(np.where((np.abs(CENTRES - 1000) < 700).all(axis=1), TOWN.ravel(), 0))]
AROUND_QUIET = (np.linalg.norm(CENTRES - QUIET_M, axis=1) < 350).reshape(TOWN.shape)


@pytest.fixture(scope="module")
def alone():
    return map_of(SURVEY)


def test_another_band_cuts_the_error_to_a_quarter_and_the_map_says_so(alone):
    guided = map_of(SURVEY, prior_of((TOWN - 12) / 1.25))
    effect, error = guided.quality.prior, error_of(guided, TOWN)
    assert error < 0.25 * error_of(alone, TOWN)
    assert (effect.slope, effect.offset) == (pytest.approx(1.25, abs=0.05), pytest.approx(12, abs=4))
    assert effect.rmse_without == pytest.approx(error_of(alone, TOWN), rel=0.25)
    assert effect.held_out < 0.25 * effect.held_out_without
    assert error < effect.rmse < 0.4 * effect.rmse_without
    assert np.mean(np.abs(guided.values - TOWN) < 1.645 * guided.std) > 0.85


def test_a_prior_that_shares_only_some_shadows_still_helps(alone):
    guided = map_of(SURVEY, prior_of(TOWN + town(1) - town(1).mean()))
    assert error_of(guided, TOWN) < 0.95 * error_of(alone, TOWN)


@pytest.mark.parametrize(
    "wrong", [town(2), TOWN[::-1], np.roll(TOWN, 5, axis=1)], ids=["other", "flip", "off"]
)
def test_an_unrelated_map_costs_nothing(alone, wrong):
    guided = map_of(SURVEY, prior_of(wrong))
    assert error_of(guided, TOWN) < 1.03 * error_of(alone, TOWN)
    assert any("plan is not used" in warning for warning in guided.quality.warnings)


def test_half_a_map_helps_its_half_and_leaves_the_other(alone):
    guided = map_of(SURVEY, prior_of(np.where(np.arange(50) < 25, TOWN, np.nan)))
    assert error_of(guided, TOWN, np.s_[:, :25]) < 0.4 * error_of(alone, TOWN, np.s_[:, :25])
    assert error_of(guided, TOWN, np.s_[:, 30:]) < 1.03 * error_of(alone, TOWN, np.s_[:, 30:])
    assert guided.quality.prior.share == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("gone", [False, True])
def test_the_readings_win_where_a_transmitter_has_come_or_gone(gone):
    now, then = (with_transmitter(TOWN, QUIET_M), TOWN)[:: -1 if gone else 1]
    survey = survey_of(now)
    guided, plain = map_of(survey, prior_of(then)), map_of(survey)
    assert error_of(guided, now, AROUND_QUIET) < 1.1 * error_of(plain, now, AROUND_QUIET)
    assert error_of(guided, now) < 0.7 * error_of(plain, now)
    assert any(f"dB {'below' if gone else 'above'} what plan" in each for each in guided.quality.warnings)


def test_the_readings_themselves_are_no_prior(alone):
    guided = map_of(SURVEY, Prior.of(SURVEY))
    assert "nothing to add" in guided.quality.prior.unused
    assert guided.quality.rmse == alone.quality.rmse


def test_a_map_made_from_the_same_readings_does_not_shrink_the_estimated_error(alone):
    assert map_of(SURVEY, Prior.of(alone)).quality.rmse > 0.75 * error_of(alone, TOWN)


@pytest.mark.parametrize("count", [1, 9])
def test_too_few_readings_to_test_a_prior_still_give_a_map(count):
    assert f"there are {count}" in map_of(survey_of(TOWN, count), prior_of(TOWN)).quality.prior.unused


def test_what_cannot_work_is_refused():
    with pytest.raises(InputError, match="made by kriging, not by knn"):
        reconstruct(SURVEY, method="knn", prior=prior_of(TOWN))
    with pytest.raises(InputError, match="no CRS, but the readings have latitude"):
        reconstruct(Survey(SURVEY.positions / 1e5 + 50, SURVEY.values, geographic=True), prior=prior_of(TOWN))
    with pytest.raises(InputError, match="readings have x and y with no CRS"):
        map_of(SURVEY, replace(prior_of(TOWN), crs="EPSG:4326"))


def test_later_rounds_go_to_where_the_prior_and_the_readings_disagree(alone):
    """In the eastern third the prior has the shadows of another town."""
    east, fleet = CENTRES[:, 0] > 1333, survey_of(TOWN, 1200)
    prior = prior_of(np.where(east.reshape(TOWN.shape), town(3), TOWN))
    strategy = strategy_named("energy-leverage")

    def eastern_share(strategy):
        given = fleet.positions, fleet.values, alone.unit, alone.grid
        later = rehearse(strategy, *given, budget=150, seed=0)[1][1:]
        return np.mean(fleet.positions[np.concatenate([plan.sensors for plan in later]), 0] > 1333)

    guided = guided_by(Kriging(prior=place(prior, Frame(), alone.unit)), strategy)
    assert eastern_share(guided) > eastern_share(strategy) + 0.15
