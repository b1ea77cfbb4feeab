"""The shipped alert rules, evaluated by promtool on what a real service exposes."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.servers import require, wait_until
from tests.web.sites import Site

RULES = Path(__file__).parents[2] / "deploy" / "prometheus-rules.yml"
# The start of a series, and its value in each minute from then on.
FAULTS = {
    "RadiomapDown": ("up{", "0x40"),
    "RadiomapBrokerLost": ("radiomap_broker_connected", "0x40"),
    "RadiomapBrokerDiscards": ("radiomap_broker_stalls_total", "0x20 1x20"),
    "RadiomapStoreLost": ("radiomap_store_available", "0x40"),
    "RadiomapCampaignOverdue": ("radiomap_campaign_overdue", "1x40"),
    "RadiomapRunFailed": ('radiomap_runs_total{campaign="lte",outcome="failed"', "0x20 1x20"),
    "RadiomapMapDegraded": ("radiomap_map_degraded", "1x40"),
    "RadiomapCoverageLow": ("radiomap_coverage_share", "0.4x40"),
    "RadiomapSensorsNeedAttention": ('radiomap_sensors_needing_attention{reason="stuck"', "3x40"),
    "RadiomapAlertsUndelivered": ("radiomap_alerts_waiting", "2x40"),
}


def promtool(*arguments, **options):
    done = subprocess.run([require("promtool"), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def exposed(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), {"threshold": -100, "min_coverage": 0.5}) as site:
        site.add_swarm()
        site.run()
        wanted = (
            "radiomap_coverage_share{",
            "radiomap_campaign_overdue{",
            "radiomap_sensors_needing_attention{",
        )
        wait_until(lambda: all(name in site.http.get("/metrics").text for name in wanted), "the review")
        return site.http.get("/metrics").text


def test_the_rules_and_the_metrics_are_valid(exposed):
    promtool("check", "rules", RULES)
    promtool("check", "metrics", input=exposed)


def test_a_sound_service_fires_no_rule_and_each_fault_fires_its_own(exposed, tmp_path):
    sound = {'up{job="radiomap"}': "1x40"}
    for family in text_string_to_metric_families(exposed):
        for sample in family.samples:
            labels = ",".join(f'{key}="{value}"' for key, value in sorted(sample.labels.items()))
            sound[f"{sample.name}{{{labels}}}"] = f"{sample.value:f}x40"

    def case(firing=None):
        start, faulty = FAULTS.get(firing, ("none", ""))
        series = [{"series": s, "values": faulty if s.startswith(start) else v} for s, v in sound.items()]
        expected = [{"labels": f'{{alertname="{firing}"}}', "value": 1}] if firing else []
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        check = {"expr": query, "eval_time": "35m", "exp_samples": expected}
        return {"interval": "1m", "input_series": series, "promql_expr_test": [check]}

    assert re.findall(r"alert: (\w+)", RULES.read_text()) == list(FAULTS)
    cases = tmp_path / "cases.yml"
    cases.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [case(), *map(case, FAULTS)]}))
    promtool("test", "rules", cases)
