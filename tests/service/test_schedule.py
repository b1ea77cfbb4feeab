import itertools
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.service.config import ScheduledCampaign
from orchestrator.service.schedule import MAX_COUNTED, Due


def schedule(**keys):
    return ScheduledCampaign(**keys).schedule()


def at(text):
    return datetime.fromisoformat(text).timestamp()


def next_times(cron, zone, after, count):
    times = itertools.islice(schedule(cron=cron, timezone=zone).upcoming(None, at(after)), count)
    return [f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%d %H:%M%z}" for time in times]


def test_an_hourly_job_runs_in_both_copies_of_a_repeated_hour():
    times = next_times("30 * * * *", "Europe/Helsinki", "2017-10-29T02:00+03:00", 4)
    assert times == ["29 02:30+0300", "29 03:30+0300", "29 03:30+0200", "29 04:30+0200"]


@pytest.mark.parametrize("after", ["2017-10-29T03:30+03:00", "2017-10-29T03:10+02:00"])
def test_a_daily_job_runs_once_in_a_repeated_hour(after):
    assert next_times("30 3 * * *", "Europe/Helsinki", after, 1) == ["30 03:30+0200"]


def test_no_day_is_skipped_when_the_clocks_go_forward():
    midnights = next_times("0 0 * * *", "US/Pacific", "2022-03-12T12:00-08:00", 3)
    assert midnights == ["13 00:00-0800", "14 00:00-0700", "15 00:00-0700"]
    assert next_times("30 2 * * *", "US/Pacific", "2022-03-12T12:00-08:00", 2) == [
        "13 03:00-0700",
        "14 02:30-0700",
    ]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.sampled_from(["30 * * * *", "*/20 1-4 * * *", "0 0 * * *", "15 2,3 * * *"]),
    st.sampled_from([("Europe/Helsinki", "2017-10-29T01:00Z"), ("Australia/Lord_Howe", "2022-04-02T15:00Z")]),
    st.floats(-9000, 9000),
)
def test_each_time_is_later_and_is_due_exactly_once(cron, change, shift_s):
    rule, handled = schedule(cron=cron, timezone=change[0]), round(at(change[1]) + shift_s, 3)
    for time in itertools.islice(rule.upcoming(handled, handled), 8):
        assert rule.due(handled, time - 0.5) is None
        assert rule.due(handled, time + 2) == Due(time, 1)
        assert time > handled
        handled = time


def test_an_interval_starts_at_once_and_lateness_does_not_shift_it():
    rule = schedule(every="15m")
    assert rule.due(None, 1000.0) == Due(1000.0, 1)
    assert rule.due(1000.0, 1899.0) is None
    assert rule.due(1000.0, 1902.0) == Due(1900.0, 1)


def test_ten_missed_times_are_one_run():
    assert schedule(every="1m").due(0.0, 630.0) == Due(600.0, 10)
    assert schedule(cron="* * * * *").due(0.0, 630.0) == Due(600.0, 10)


def test_a_clock_that_jumps_decades_is_not_counted_through():
    assert schedule(cron="* * * * *").due(0.0, 2e9 + 10) == Due(2e9 - 20, MAX_COUNTED)


def test_start_and_end_are_in_the_campaigns_zone_and_both_count():
    rule = schedule(every="12h", start="2030-01-01", end="2030-01-02T00:00", timezone="Asia/Tokyo")
    times = [at(f"2030-01-{moment}+09:00") for moment in ("01T00:00", "01T12:00", "02T00:00")]
    assert list(rule.upcoming(None, at("2029-01-01T00:00Z"))) == times
    assert rule.due(None, times[0] - 1) is None
    assert rule.due(None, times[1] + 5) == Due(times[1], 1)
    assert rule.due(None, times[2] + 5) is None
