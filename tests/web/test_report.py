"""report.html, in a real browser."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from orchestrator.formats import read_survey
from orchestrator.mapping import assess_coverage, reconstruct
from tests.support.commands import radiomap
from tests.web.screens import PHONE, fits_the_width, load, move_threshold, share_text

EXAMPLES = Path(__file__).parents[2] / "examples"
LOG, OUTLINE = EXAMPLES / "drive-test.csv", EXAMPLES / "outline.geojson"
each_screen = pytest.mark.parametrize("screen", [{}, PHONE], ids=["desktop", "phone"])


def coverage_of(out):
    return json.loads((out / "report.json").read_text())["coverage"]


def map_the_log(out, threshold):
    options = "--mask", OUTLINE, f"--threshold={threshold}", "--grid", 50, "--export", "html"
    radiomap("reconstruct", LOG, *options, "--out", out)
    return out


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return map_the_log(tmp_path_factory.mktemp("report"), -100)


@each_screen
def test_the_report_answers_first_and_needs_no_other_file(out, visit, tmp_path, screen):
    alone = Path(shutil.copy(out / "report.html", tmp_path))
    page, asked, coverage = visit(alone.as_uri(), offline=True, **screen), [], coverage_of(out)
    page.on("request", lambda request: asked.append(request.url))
    page.reload()
    expect(page.locator("#share")).to_have_text(share_text(coverage))
    expect(page.locator("#share")).to_be_in_viewport()
    expect(page.locator("#holes tbody tr")).to_have_count(len(coverage["holes"]))
    expect(page.locator("#zones tbody tr")).to_have_count(3)
    for layer in page.locator("#layers label:visible").all():
        layer.click()
        expect(page.locator("#notice")).to_be_hidden()
    assert [url for url in asked if not url.startswith(("data:", "blob:"))] == [alone.as_uri()]
    assert fits_the_width(page)


def test_the_slider_gives_what_the_command_gives_at_that_threshold(out, visit, tmp_path):
    page = visit((out / "report.html").as_uri(), **PHONE)
    higher = coverage_of(map_the_log(tmp_path, move_threshold(page, 5)))
    assert higher["share"] < coverage_of(out)["share"] - 0.02
    expect(page.locator("#share")).to_have_text(share_text(higher))
    expect(page.locator("#holes tbody tr")).to_have_count(len(higher["holes"]))
    page.get_by_role("button", name="Back to").click()
    expect(page.locator("#share")).to_have_text(share_text(coverage_of(out)))


def test_a_hole_is_found_on_the_map_and_the_pointer_reads_its_level(out, tab):
    page = load(tab, (out / "report.html").as_uri())
    page.locator("#layers label", has_text="Signal").click()
    page.get_by_role("button", name="Show hole 1", exact=True).click()
    page.locator("#map").hover()
    readout = page.locator("#readout strong")
    expect(readout).to_contain_text("dBm")
    assert float(re.search(r"−([\d.]+)", readout.inner_text())[1]) > 99


def test_the_chance_under_the_pointer_counts_every_radio(tab, tmp_path):
    rng, survey = np.random.default_rng(0), tmp_path / "radios.csv"
    scans = rng.uniform(0, 100, (150, 2))
    rows = [f"{x},{y},ap{n},{rng.normal(-70, 5)}" for x, y in scans for n in range(4)]
    survey.write_text("\n".join(["x,y,transmitter,rssi", *rows]))
    radiomap("reconstruct", survey, "--threshold=-65", "--grid", 5, "--export", "html", "--out", tmp_path)
    chances = assess_coverage(reconstruct(read_survey(survey).readings, grid=5), -65).probability
    page = load(tab, (tmp_path / "report.html").as_uri())
    page.locator("#map").hover()
    expect(page.locator("#readout strong")).to_contain_text(f"{100 * chances[0, 2, 2]:.0f}\u00a0% chance")


def test_the_print_has_the_coverage_and_the_signal_and_no_controls(out, visit):
    page = visit((out / "report.html").as_uri())
    expect(page.locator("#stage")).to_be_visible()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    expect(page.locator("figure h2")).to_have_text([re.compile("^Coverage"), re.compile("^Signal")])
    expect(page.locator("#toolbar")).to_be_hidden()
    expect(page.get_by_role("slider")).to_be_hidden()


def test_without_scripts_the_report_still_answers(out, visit):
    page = visit((out / "report.html").as_uri(), java_script_enabled=False)
    assert f"{100 * coverage_of(out)['share']:.1f}" in page.inner_text("#answer")
    assert page.get_by_alt_text("The map").is_visible()
