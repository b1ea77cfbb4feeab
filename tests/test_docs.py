"""Runs the commands and examples of each page in order, and checks its links, options and samples."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import jsonschema
import pytest
import typer

from orchestrator.cli.app import COMMANDS, application
from orchestrator.service.config import SiteConfig
from tests.support.fleets import swarm_in_thread
from tests.support.servers import BIN

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n)?^```(\w*) ?([\w-]*)\n(.*?)^```", re.M | re.S)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, *languages):
    return [block for block in BLOCK.findall(page.read_text()) if block[1] in languages]


def runnable(page):
    return [(language, code) for skipped, language, _, code in blocks(page, "sh", "python") if not skipped]


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.stem)
def test_the_examples_run(page, broker, tmp_path):
    def aimed_at_our_broker(text):
        return re.sub(r'(127\.0\.0\.1(?::|", ))1883\b', rf"\g<1>{broker.port}", text)

    folder = tmp_path / "work"
    shutil.copytree(ROOT / "examples", folder / "examples")
    for path in (folder / "examples").glob("*.toml"):
        path.write_text(aimed_at_our_broker(path.read_text()))
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    with swarm_in_thread(broker.url, 400):
        for language, code in runnable(page):
            program = ["bash", "-eu", "-c"] if language == "sh" else [sys.executable, "-c"]
            done = subprocess.run(
                [*program, aimed_at_our_broker(code)],
                cwd=folder,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"
            assert "Traceback" not in done.stderr


@cache
def options():
    commands = typer.main.get_command(application(COMMANDS)).commands
    return {
        name: {flag for p in command.params for flag in p.opts} | {"--help"}
        for name, command in commands.items()
    }


@each_page
def test_every_option_shown_exists(page):
    text = "\n".join(code for *_, code in blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"\bradiomap ([a-z]+ [^|&;#\n]*)", text):
        command, *words = line.split()
        if command in options():
            assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options()[command]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)}" not in PAGES[0].read_text()] == []


def test_the_protocols_samples_fit_their_schemas():
    samples = blocks(ROOT / "docs" / "protocol.md", "json")
    assert len(samples) == 6
    for _, _, name, sample in samples:
        jsonschema.validate(
            json.loads(sample), json.loads((ROOT / "docs" / "schemas" / f"{name}.json").read_text())
        )


def test_the_services_samples_make_one_valid_site():
    site = tomllib.loads("\n".join(code for *_, code in blocks(ROOT / "docs" / "service.md", "toml")))
    config = SiteConfig.model_validate(site)
    assert (config.campaigns[0].every, config.batteries.duty_limit, config.retention.keep_runs) == (
        900,
        48,
        1000,
    )
