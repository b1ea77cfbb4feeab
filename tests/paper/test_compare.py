import csv
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import typer

from orchestrator.cli.commands.compare import compare as compare_command
from orchestrator.errors import InputError, NoMapError
from orchestrator.mapping import Estimate, Plan, Survey
from orchestrator.studies import Comparison, Simulated, compare
from orchestrator.studies.comparison import Outcome
from orchestrator.studies.parallel import run_tasks
from sensor_sim import LogDistanceField
from tests.support.commands import background, radiomap

EXAMPLE = f"{Path(__file__).parents[2]}/examples/own_sampler.py:Loudest"
SMALL = {"strategies": ["uniform"], "methods": ["knn"], "budgets": [20], "seeds": 2, "grid": 20}
FIELD = Simulated("log-distance", sensors=400)
LINE = [[0, 0], [10, 0], [20, 0], [30, 0]]


class First:
    def __init__(self, count=None):
        self.count = count

    def plan(self, situation, rng):
        count = situation.remaining if self.count is None else self.count
        count = 0 if situation.round else count
        return Plan(np.arange(count), np.ones(count))


class Constant:
    def __init__(self, value, converged=True):
        self.value, self.converged = value, converged

    def fit(self, samples, grid):
        return self

    def predict(self, xy_m):
        return Estimate(np.full(len(xy_m), self.value))


def small(source=FIELD, **changes):
    return compare(source, **SMALL | changes)


def made_up(**curves):
    outcomes = [
        Outcome(name, "knn", budget, 0, budget, error, error / 10)
        for name, errors in curves.items()
        for budget, error in zip((100, 400, 1600), errors, strict=True)
    ]
    return Comparison(outcomes, "dBm", 5000, [])


def test_a_survey_is_scored_at_rows_that_no_strategy_can_read():
    survey = Survey(LINE, [-60.0, -80.0, -80.0, -60.0])
    result = small(survey, strategies=[First()], methods=[Constant(-70.0)], budgets=[4, 1])
    assert [outcome.rmse for outcome in result.outcomes] == pytest.approx([10.0] * 4)
    assert "no budget reads more than 3" in result.warnings[-1]
    nearest = small(Survey(LINE, [-60.0, -70.0, -90.0, -65.0]), strategies=[First()], budgets=[3])
    assert min(outcome.rmse for outcome in nearest.outcomes) > 1


def test_an_estimate_under_the_floor_is_right_where_nothing_was_heard():
    survey = Survey(LINE, [-100.0] * 4, below_floor=[True] * 4)
    methods = {"under": Constant(-110.0), "over": Constant(-98.0)}
    under, over = small(survey, strategies=[First()], methods=methods, budgets=[1], seeds=1).outcomes
    assert (under.rmse, over.rmse) == pytest.approx((0, 2))


def test_a_field_is_scored_against_its_truth_without_the_noise():
    def flat(seed):
        return LogDistanceField(seed, sources_m=((0.0, 0.0),), exponent=0.0, shadowing_std_db=0.0)

    result = small(Simulated(flat, 400), methods=[Constant(-7.0)])
    assert [outcome.rmse for outcome in result.outcomes] == pytest.approx([2.0, 2.0])


def test_seeds_are_paired_and_independent_of_the_rest_of_the_comparison():
    result = small(strategies={"a": "energy-leverage", "b": "energy-leverage", "c": "uniform"}, seeds=3)
    (twin,) = result.curves["b", "knn"]
    assert (twin.rmse_gain.value, twin.rmse_gain.margin) == (0, 0)
    assert twin.rmse.margin > 0
    assert small(first_seed=2, seeds=1).outcomes[0].rmse == result.outcomes[-1].rmse


def test_options_in_a_name_reach_the_strategy():
    names = ["leverage", "leverage:iota=0.7", "leverage:iota=0.3", "leverage:rank=9:interpolator=polynomial"]
    names += ["adaptive", "adaptive:objective=peaks"]
    errors = [outcome.rmse for outcome in small(strategies=names, budgets=[60], seeds=1).outcomes]
    assert errors[0] == errors[1]
    assert len(set(errors)) == 5


def test_default_budgets_suit_the_fleet_and_auto_is_a_method():
    result = small(budgets=None, seeds=1, methods=["auto"])
    errors = {outcome.budget: outcome.rmse for outcome in result.outcomes}
    assert list(errors) == [10, 20, 50, 100]
    assert errors[100] < errors[10]


def test_readings_needed_lie_between_the_budgets_where_the_error_falls_for_good():
    result = made_up(plain=(8, 6, 4), lucky=(3, 6, 2), good=(3, 2, 1), poor=(9, 8, 7))
    needed = [result.readings_needed(name, "knn", 5.0) for name in ("plain", "lucky", "good", "poor")]
    assert needed == [800, 566, 100, None]
    assert "wake 100 or fewer of 5,000 sensors by good" in result.answer()
    assert "over 1,600" in result.answer()
    assert "wake 800 of 5,000 sensors by good" in result.answer(1.5)
    assert "No budget reached the target: try larger ones. good" in result.answer(0.5)


def test_advice_says_when_the_lead_may_be_chance():
    def answer(*rival):
        pairs = [("plain", seed, 5.0) for seed in range(3)] + [("rival", *pair) for pair in enumerate(rival)]
        outcomes = [Outcome(name, "knn", 10, seed, 10, error, error) for name, seed, error in pairs]
        return Comparison(outcomes, "dBm", 50, []).answer()

    assert "may be chance" in answer(1.0, 4.0, 7.0)
    assert "by rival" in answer(3.9, 4.0, 4.1)
    assert "may be chance" not in answer(3.9, 4.0, 4.1)


def test_warnings_tell_of_crowded_rows_and_of_solvers_cut_short():
    track = Survey(np.column_stack([np.arange(200.0), np.zeros(200)]), np.linspace(-90, -60, 200))
    crowded, unfinished = small(track, methods=[Constant(-70.0, converged=False)]).warnings
    assert "200 rows lie in only 20 cells" in crowded
    assert "Constant did not always converge" in unfinished
    assert small().warnings == []


def test_labels_stay_text_in_the_files(tmp_path):
    summaries, seeds, _ = small(strategies={"=1+$x^$": First(5)}).write(tmp_path)
    assert summaries.read_text().splitlines()[1].startswith("'=1+$x^$,knn,20,5,")
    assert seeds.read_text().splitlines()[1].startswith("'=1+$x^$,knn,20,0,5,")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"strategies": ["loud:rank=2"]}, "no strategy 'loud'"),
        ({"strategies": ["uniform:rank=2"]}, "it takes none"),
        ({"strategies": ["leverage:iota=2"]}, "at most 1"),
        ({"strategies": ["uniform", "uniform"]}, "given twice"),
        ({"strategies": []}, "at least one strategy"),
        ({"strategies": [First]}, "not an object with a method plan"),
        ({"strategies": [First(0)]}, "chose no sensor"),
        ({"strategies": [First(21)]}, "chose 21 sensors"),
        ({"strategies": ["absent.py:Mine"]}, "no file absent.py"),
        ({"strategies": ["mine.py"]}, "FILE.py:NAME"),
        ({"strategies": [EXAMPLE + "er"]}, "defines no Loudester"),
        ({"methods": ["guess"]}, "no method 'guess'"),
        ({"methods": [Constant(np.nan)]}, "not finite"),
        ({"methods": [Constant(lambda: 0)], "jobs": 2}, "pickled"),
        ({"budgets": [401]}, "from 1 to the 400 sensors"),
        ({"budgets": [0]}, "from 1 to"),
        ({"budgets": range(1, 400), "seeds": 1000}, "past the limit"),
        ({"seeds": 0}, "number of seeds"),
        ({"first_seed": -1}, "a seed is"),
        ({"jobs": 0}, "number of jobs"),
        ({"area": (5000, 5000, 6000, 6000)}, "usable sensors in the area"),
        ({"source": Survey([[0, 0]], [-60.0])}, "at least 2 readings"),
    ],
)
def test_a_wrong_request_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        small(**changes)


def test_a_file_that_fails_to_load_is_named_with_its_error(tmp_path):
    (tmp_path / "mine.py").write_text("class Mine(:\n")
    with pytest.raises(InputError, match=r"cannot be loaded: SyntaxError.*line 1"):
        small(strategies=[f"{tmp_path}/mine.py:Mine"])


def test_the_command_runs_a_users_sampler_on_their_survey_in_two_processes(tmp_path):
    xy_m = np.random.default_rng(0).uniform(0, 2000, (400, 2)).round()
    values = LogDistanceField().values(xy_m).round(1)
    lines = [f"{x:.0f};{y:.0f};{value}".replace(".", ",") for (x, y), value in zip(xy_m, values, strict=True)]
    (tmp_path / "survey.csv").write_text("\n".join(["x;y;level", *lines, "5;5;N/A"]))
    done = radiomap(
        *("compare", "--replay", "survey.csv", "--column", "value=level", "--unit", "dBm", "--method", "knn"),
        *("--strategy", f"uniform,{EXAMPLE}", "--budget", "40,120", "--seeds", 4, "--jobs", 2),
        cwd=tmp_path,
    )
    assert "skipped 1 row" in done.stderr
    assert "16 of 16 campaigns done" in done.stderr
    assert (tmp_path / "out/compare.png").read_bytes().startswith(b"\x89PNG")

    alone = compare(
        Survey(xy_m, values), strategies=["uniform", EXAMPLE], methods=["knn"], budgets=[40, 120], seeds=4
    )
    assert alone.table() in done.stdout
    assert alone.answer() in done.stdout
    with (tmp_path / "out/compare.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert (last["strategy"], last["budget"]) == ("Loudest", "120")
    assert float(last["nmse_gain"]) > 0.1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--budget many", "whole numbers"),
        ("--target-error nan", "finite"),
        ("--unit dBm", "need --replay"),
        ("--replay a.csv --field paper", "leave out --field"),
        ("--replay out/seeds.csv", "would be overwritten"),
    ],
)
def test_a_wrong_flag_is_named(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(compare_command)
    with pytest.raises(InputError, match=cause):
        app(arguments.split())


def test_a_worker_that_dies_is_reported():
    with pytest.raises(NoMapError, match="worker process died"):
        run_tasks(os._exit, [1, 1], jobs=2, progress=None)


def test_workers_end_when_the_command_is_killed(tmp_path):
    started = tmp_path / "started"
    os.mkfifo(started)
    (tmp_path / "slow.py").write_text(
        "import time\nclass Slow:\n  def plan(self, *_):\n"
        "    open('started', 'w').close()\n    time.sleep(900)\n"
    )
    arguments = "compare", "--strategy", "slow.py:Slow", "--sensors", 100, "--jobs", 2
    with background(*arguments, log=tmp_path / "log", cwd=tmp_path) as command:
        started.read_text()
        workers = psutil.Process(command.pid).children()
        command.send_signal(signal.SIGKILL)
    assert len(workers) >= 2
    while workers := psutil.wait_procs(workers, timeout=0.1)[1]:
        workers = [worker for worker in workers if running(worker)]


def running(process):
    """An orphan stays a zombie where nothing reaps it, as in a container."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
