import pytest

from orchestrator.errors import InputError
from orchestrator.formats import read_toml
from orchestrator.service.config import SiteConfig
from tests.support.commands import radiomap

HEAD = 'broker = "mqtt://127.0.0.1:1883"\nsite = "campus"\n[[campaigns]]\nname = "lte"\n'


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ('every = "1m"\nbudgett = 5', r"campaigns\[1\].budgett \(did you mean budget\?\)"),
        ("", "one of every"),
        ('every = "1m"\ncron = "* * * * *"', "one of every"),
        ('every = "1m"\nbudget = 5\nmin_readings = 20', "above the budget"),
        ("every = 15", "with its unit"),
        ('every = "0s"', "0.1 s to 100 years"),
        ('cron = "61 * * * *"', "bad minute"),
        ('cron = "0 0 30 2 *"', "day-of-month"),
        ('cron = "0 6 * * *"\ntimezone = "Helsinki"', "no time zone"),
        ('cron = "0 6 * * *"\ntimezone = "../../etc/passwd"', "no time zone"),
        ('every = "1h"\nstart = 2030-01-02\nend = 2030-01-01', "end is before start"),
        ('every = "1h"\nstart = "soon"', "takes a date"),
        ('every = "1h"\narea = [5, 5, 0, 0]', "minima first"),
        ('every = "1h"\n[[campaigns]]\nname = "lte"\nevery = "2h"', "2 campaigns are named lte"),
        ('every = "1h"\n[batteries]\nreserve = 10', "batteries.reserve"),
    ],
)
def test_a_wrong_site_file_is_refused_with_its_cause(tmp_path, rest, cause):
    (tmp_path / "site.toml").write_text(HEAD + rest)
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "site.toml", SiteConfig)


def test_check_prints_the_next_runs_without_a_broker_or_a_store(tmp_path):
    rest = 'cron = "0 6 * * *"\ntimezone = "Europe/Helsinki"\nstart = 2099-07-01\nend = 2099-07-02\n'
    (tmp_path / "site.toml").write_text(HEAD + rest + '[[campaigns]]\nevery = "1h30m"\nend = 2001-01-01')
    printed = radiomap("serve", tmp_path / "site.toml", "--check").stdout
    assert [word for word in printed.split() if word.startswith("2099")] == [
        "2099-07-01T06:00:00+03:00",
        "2099-07-02T06:00:00+03:00",
    ]
    assert "default never runs" in printed
