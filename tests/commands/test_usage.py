import os
import subprocess
import sys

import pytest

from orchestrator.cli import app
from tests.support.commands import radiomap

RUN = "run --broker mqtt://127.0.0.1:1 --site s"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run --site s", "no broker is given"),
        ("run --broker mqtt://127.0.0.1:1", "no site is given"),
        ("run --broker 127.0.0.1:1 --site s", "looks like mqtt://HOST:PORT"),
        ("run missing.toml", "missing.toml"),
        (f"{RUN}/t", "site name"),
        (f"{RUN} --budget 0", "--budget"),
        (f"{RUN} --iota 1.5", "--iota"),
        (f"{RUN} --round-timeout nan", "--round-timeout"),
        (f"{RUN} --strategy best", "energy-leverage"),
        (f"{RUN} --method best", "kriging"),
        (f"{RUN} --grid 5by5", "ROWSxCOLS"),
        (f"{RUN} --grid 9000x9000", "limit"),
        (f"{RUN} --area 1,2,3", "four numbers"),
        (f"{RUN} --area 0,9,9,0", "minima first"),
        (f"{RUN} --name a/b", "campaign name"),
        (f"{RUN} --export shapefile", "geotiff"),
        (f"{RUN} --state mysql://h/d", "postgresql://"),
        (f"{RUN} --state password=x", "postgresql://"),
        ("simulate --field moon", "no field"),
        ("simulate --unit dBm", "leave out --unit"),
        ("simulate --sensors 0", "1 to 2,000,000"),
        ("simulate --replay missing.csv", "missing.csv"),
        ("simulate --replay a.csv --field paper", "leave out --field"),
        ("swarm --broker mqtt://127.0.0.1:1 --site s --field paper --drift 9", "log-distance"),
        ("history", "no store is given"),
        ("export --state nowhere", "no radiomap store"),
        ("serve", "or --demo"),
    ],
)
def test_bad_usage_exits_with_2_and_its_cause(line, cause, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["radiomap", *line.split()])
    monkeypatch.setattr(app, "configure_logs", lambda: None)
    with pytest.raises(SystemExit) as ending:
        app.main()
    printed = capsys.readouterr()
    assert (ending.value.code, printed.out, printed.err.count("\n")) == (2, "", 1)
    assert cause in printed.err


def test_a_name_is_printed_on_a_terminal_that_lacks_its_letters(tmp_path):
    site = 'broker = "mqtt://127.0.0.1:1"\nsite = "s"\n[[campaigns]]\nname = "Zoë"\nevery = "1h"\n'
    (tmp_path / "site.toml").write_text(site, encoding="utf-8")
    done = radiomap(
        "serve", tmp_path / "site.toml", "--check", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert r"Zo\xeb" in done.stdout


@pytest.mark.parametrize("module", ["typer", "orchestrator.cli.commands.reconstruct", "numpy"])
def test_ctrl_c_while_the_command_loads_prints_no_traceback(module):
    files = module.replace(".", "/") + ".py", f"{module}/__init__.py"
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, details: event == "exec" and getattr(details[0], "co_filename", "").endswith(
    {files!r}) and signal.raise_signal(signal.SIGINT))
from orchestrator.cli import main
main()
"""
    done = subprocess.run(
        [sys.executable, "-c", program, "reconstruct", "a.csv"], capture_output=True, check=False
    )
    assert (done.returncode, done.stderr.strip()) == (130, b"")
