"""Columns are judged by their contents too. Each case has 90 readings of −102 to −67 dBm, or of SNR."""

import csv
import json
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from orchestrator.cli.options.reading import ReadFlags, print_columns
from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions, read_survey, read_surveys
from tests.formats.scenes import as_csv

CASES = Path(__file__).with_name("cases")
_, _, LAT, LON, DBM, *_ = np.genfromtxt(CASES / "decoy-column.csv", delimiter=",", skip_header=1).T
RNG = np.random.default_rng(0)
NOISE, ROW = RNG.normal(-100, 2, 90).round(), np.arange(90)


def holds_the_survey(source, low=-102, high=-67):
    readings = source.readings
    assert (len(readings), readings.values.min(), readings.values.max()) == (90, low, high)
    assert readings.positions == pytest.approx(np.column_stack([LON, LAT]), abs=3e-5)
    assert len(set(readings.transmitters.tolist())) == 1
    return True


def as_advised(path):
    """The refusal, and the file as read with the first choice of options that it names."""
    with pytest.raises(InputError) as refusal:
        read_survey(path)
    options = re.search(r"(--column ('[^']+'|[^\s,;]+) ?)+", str(refusal.value))[0]
    return str(refusal.value), read_survey(path, ReadFlags(columns=shlex.split(options)[1::2]).options(None))


def survey(**columns):
    return as_csv(
        ",".join(["lat", "lon", *columns]), LAT, LON, *(np.broadcast_to(c, 90) for c in columns.values())
    )


def counts(source):
    names, numbers = np.unique(source.readings.transmitters.tolist(), return_counts=True)
    return dict(zip(names.tolist(), numbers.tolist(), strict=True))


@pytest.mark.parametrize("name", ["unknown-cell-id.csv", "nmea-position.txt", "level-in-name.gpx"])
def test_cases_that_are_read_as_they_are(name):
    source = read_survey(CASES / name)
    assert holds_the_survey(source)
    assert source.warnings == []


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("decoy-column.csv", ["'RxLev (Sub) (dBm)', 'RxLev (Full) (dBm)' seem"]),
        ("one-link-two-columns.csv", ["'Node RSSI', 'Gateway RSSI' seem"]),
        ("wrong-column-advised.csv", ["--column value=8"]),
        ("long-names.csv", ["start_of_test.radio.rsrp'", "end_of_test.radio.rsrp'"]),
    ],
)
def test_cases_that_raise_a_question_whose_answer_works(name, named):
    question, source = as_advised(CASES / name)
    assert all(each in question for each in named)
    assert holds_the_survey(source)


def test_a_nested_value_takes_the_position_beside_it():
    source = read_survey(CASES / "long-names.csv", ReadOptions(columns=(("value", "6"),)))
    assert all("end_of_test" in name for name in source.columns.values())


@pytest.mark.parametrize(
    "columns",
    [
        {"Signal Variance": ROW % 7, "RxLev": DBM},
        {"rssi": "", "level": DBM},
        {"rssi": 2147483647, "rsrp": DBM, "rscp": "N/A"},
        {"rssi": -113, "rsrp": DBM},
        {"signal": 2 * (DBM + 110), "rssi": DBM},
        {"value": "", "rssi": DBM},
        {"a": ROW, "b": 2147483647, "c": 400, "pwr": DBM},
        {"gps_lat": 0.0, "gps_lon": 0.0, "bssid": "", "rssi": DBM},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_a_column_that_cannot_be_the_signal_is_passed_over(saved, columns):
    text = survey(ssid="lab", **columns)
    assert holds_the_survey(read_survey(saved(text)))


@pytest.mark.parametrize("fixed", [0.0, 47.3])
def test_a_position_that_never_changes_gives_way_to_one_that_does(saved, fixed):
    text = as_csv("lat,lon,gps_lat,gps_lon,rssi", [fixed] * 90, [fixed] * 90, LAT, LON, DBM)
    assert holds_the_survey(read_survey(saved(text)))


@pytest.mark.parametrize(
    "columns",
    [
        {"rsrp": 400 + ROW % 9, "altitude": DBM},
        {"rssi": 0, "lvl": DBM, "ssid": "lab"},
        {"rssi": DBM + 85, "snr": DBM},
        {"rssi": np.where(ROW < 85, 2147483647, -90), "level": DBM},
        {"rssi": "", "temperature": 20 + ROW % 3, "pwr": DBM},
        {"c": 400 + ROW % 9, "pwr": DBM},
        {"nf": NOISE, "pwr": DBM, "ssid": "lab"},
        {"uplink": DBM, "downlink": NOISE},
        {"rssi_ant1": DBM, "rssi_ant2": DBM - 3},
        {"hin": DBM, "zurück": DBM + NOISE + 95},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_columns_in_doubt_are_asked_about_with_the_likeliest_as_the_example(saved, columns):
    assert holds_the_survey(as_advised(saved(survey(**columns)))[1])


def test_columns_that_agree_can_still_be_transmitters(saved):
    each = ReadOptions(columns=(("value", "each"),))
    assert counts(read_survey(saved(survey(attic=DBM, porch=DBM - 4)), each)) == {"attic": 90, "porch": 90}
    numbered = read_survey(saved(survey(AP1=DBM, AP2=DBM - 4)))
    assert counts(numbered) == {"AP1": 90, "AP2": 90}
    assert "may be one signal" in numbered.warnings[0]


def test_placeholders_are_never_offered(saved):
    with pytest.raises(InputError, match="no other holds numbers that can be one"):
        read_survey(saved(survey(a=2147483647, b=2147483647)))


def test_the_mapped_columns_are_always_named(saved, capsys):
    print_columns(read_survey(CASES / "unknown-cell-id.csv"))
    print_columns(read_survey(CASES / "nmea-position.txt"))
    print_columns(read_survey(saved(survey(AP1=DBM, AP2=NOISE))))
    said = capsys.readouterr().out
    assert "mapped 'RSCP (dBm)' at 'Latitude' and 'Longitude', for each 'Cell ID'\n" in said
    assert "mapped 'level_dBm' at 'sentence'\n" in said
    assert "mapped 'AP1', 'AP2' at 'lat' and 'lon'\n" in said


def test_the_position_of_the_other_end_is_never_taken(saved):
    with pytest.raises(InputError, match="no pair of lat and lon"):
        read_survey(saved(as_csv("link.gateway.position.lat,link.gateway.position.lon,rssi", LAT, LON, DBM)))


@pytest.mark.parametrize("unknown", ["", "0", "65535", "268435455", "-1"])
def test_a_row_without_a_cell_id_joins_the_one_cell_with_its_code(saved, unknown):
    ids = np.where(ROW % 9 == 0, unknown, np.where(ROW < 45, "7001601", "7001602"))
    codes = np.where(ROW % 6 == 1, "", np.where(ROW < 45, "211", "0"))
    area = np.where(ROW % 9 == 0, 0, 610)
    source = read_survey(saved(survey(cell_id=ids, psc=codes, lac=area, rscp=DBM)))
    assert counts(source) == {"7001601": 45, "7001602": 45}
    shared = read_survey(saved(survey(cell_id=ids, psc=np.where(codes == "", "", "211"), rscp=DBM)))
    assert counts(shared) == {"7001601": 40, "7001602": 40}
    assert len(shared.skipped["no transmitter"]) == 10


def test_a_row_that_lacks_its_channel_too_joins_by_its_code(saved):
    ids, channels = (np.where(ROW < 20, "", each) for each in ("7001601", "1300"))
    text = survey(ci=ids, pci=np.where(ROW > 60, "", "5"), earfcn=channels, rsrp=DBM)
    assert counts(read_survey(saved(text))) == {"7001601": 90}


def test_a_column_of_zeros_is_not_a_strong_signal_in_silence(saved):
    assert "every value is 0" in read_survey(saved(survey(rssi=0))).warnings[0]


def test_cells_that_are_counted_from_zero_keep_the_first(saved):
    assert counts(read_survey(saved(survey(cell=ROW // 45, rsrp=DBM)))) == {"0": 45, "1": 45}


def test_a_mesh_nodes_own_packets_are_left_out_also_where_they_are_the_most(saved):
    source = read_survey(CASES / "mesh-own-packets.csv")
    assert holds_the_survey(source, -12, 16)
    assert len(source.skipped["the receiver's own packet"]) == 45
    lines = (CASES / "mesh-own-packets.csv").read_text().splitlines(keepends=True)
    many = read_survey(saved("".join(line * (3 if "Rucksack" in line else 1) for line in lines)))
    assert holds_the_survey(many, -12, 16)
    assert len(many.warnings) == 1


@pytest.mark.parametrize("elevation_m", [None, 4])
def test_an_snr_under_the_elevation_is_found_also_at_sea_level(saved, elevation_m):
    header, *rows = csv.reader((CASES / "mesh-swapped-snr.csv").read_text().splitlines())
    rows = [[*row[:7], str(elevation_m or row[7]), *row[8:]] for row in rows]
    source = read_survey(saved("\n".join(map(",".join, [header, *rows])) + "\n"))
    assert holds_the_survey(source, -12, 16)
    assert (source.survey.unit, "seem swapped" in source.warnings[0]) == ("dB", True)


def test_a_receiver_without_a_fix_is_refused():
    with pytest.raises(InputError, match="the receiver has no GPS fix in any row"):
        read_survey(CASES / "mesh-no-receiver-fix.csv")


def test_a_relay_gateway_and_a_wds_access_point_have_their_own_readings():
    assert counts(read_survey(CASES / "chirpstack-mesh.jsonl")) == {"0200000000000001": 21, "02000002": 18}
    source = read_survey(CASES / "kismet-wds.kismet")
    assert (len(counts(source)), set(source.readings.labels.tolist())) == (2, {"lab", "lab-mesh"})


def test_a_file_for_each_scan_is_one_log_and_an_empty_scan_costs_only_itself(saved):
    files = sorted((CASES / "one-scan-per-file").iterdir())
    empty = saved(json.dumps(json.loads(files[0].read_text()) | {"cell_info": []}), "empty.txt")
    source = read_surveys([*files, empty])
    values = source.readings.values
    assert (counts(source), values.min(), values.max()) == ({"90210": 24}, -101, -80)
    assert source.period[0] == datetime(2026, 5, 14, 7, tzinfo=UTC)
    assert source.warnings[0].endswith("skipped 1 row with no value (empty.txt)")
    assert read_survey(files[0]).readings.values.tolist() == [-89]


def minutes(degrees, digits):
    return [f"{int(each):0{digits}d}{each % 1 * 60:07.4f}" for each in degrees]


RMC = [
    f"$GNRMC,0900{n % 60:02d}.00,A,{lat},N,{lon},E,1.2,80.0,140526,,,A"
    for n, lat, lon in zip(ROW, minutes(LAT, 2), minutes(LON, 3), strict=True)
]
GGA = [line.split()[0] for line in (CASES / "nmea-position.txt").read_text().splitlines()[1:]]


@pytest.mark.parametrize(
    "text",
    [
        as_csv("nmea,rssi", GGA, DBM),
        as_csv("rssi,gps", DBM, [f'"{each}"' for each in RMC]),
        "".join(f"{level}\t{sentence}\n" for level, sentence in zip(DBM, RMC, strict=True)),
        "".join(f"{sentence} {level}\n" for level, sentence in zip(DBM, GGA, strict=True)),
        as_csv("type,utc,valid,lat,ns,lon,ew,speed,course,day,a,b,mode,rssi", RMC, DBM),
        as_csv(
            "lat,lon,rssi",
            [f"{each}N" for each in minutes(LAT, 2)],
            [f"{each}E" for each in minutes(LON, 3)],
            DBM,
        ),
        as_csv(
            "lat,N/S,lon,E/W,rssi",
            map(float, minutes(LAT, 2)),
            "N" * 90,
            map(float, minutes(LON, 3)),
            "E" * 90,
            DBM,
        ),
    ],
    ids=["commas", "quoted", "tabs", "spaces", "named fields", "letters", "letter columns"],
)
def test_nmea_positions(saved, text):
    assert holds_the_survey(read_survey(saved(text)))


def test_degrees_and_minutes_beside_the_equator_and_without_a_fix(saved):
    source = read_survey(saved("lat,ns,lon,ew,rssi\n0018.0000,S,00030.0000,W,-70\n"))
    assert source.readings.positions.tolist() == [[-0.5, -0.3]]
    sentences = [*GGA[:4], GGA[4].replace("4718", "4719"), RMC[5].replace(",A,", ",V,")]
    source = read_survey(saved(as_csv("nmea;rssi", [f"{each};-70" for each in sentences])))
    assert source.skipped == {"a wrong NMEA checksum": [6], "no GPS fix": [7]}


def test_hemispheres_are_found_wherever_their_columns_stand(saved):
    source = read_survey(saved("lat,lon,N/S,E/W,wind,rssi\n33.9,70.6,S,W,N,-70\n#DIV/0!,70.6,S,W,N,\n"))
    assert source.readings.positions.tolist() == [[-70.6, -33.9]]
    assert source.skipped == {"no readable position": [3]}


def test_serial_dates_in_a_tools_own_time_column(saved):
    text = "MAC,SSID,FirstSeen,RSSI,CurrentLatitude,CurrentLongitude\n"
    text += "".join(f"02:00:00:00:00:01,lab,{day},-70,47.3,9.1\n" for day in (46156.375116, 46156.375231))
    assert read_survey(saved(text)).period[0] == datetime(2026, 5, 14, 9, 0, 10, tzinfo=UTC)


def test_each_cell_in_a_placemarks_name_is_a_reading(saved):
    cell = "(MCC 1, MNC 1, LAC 610, CID {}, PSC {}, Signal strength {} dBm, Network LTE{}), ".format
    names = [cell(7001601, 5, level, "") + cell(2147483647, 6, level - 9, ", neighboring") for level in DBM]
    names[0] += cell(7001603, 7, "", "")
    marks = "".join(
        f"<Placemark><name>{name}(GPS accuracy 6.5 m)</name>"
        f"<Point><coordinates>{lon},{lat}</coordinates></Point></Placemark>"
        for name, lat, lon in zip(names, LAT, LON, strict=True)
    )
    source = read_survey(saved(f"<kml>{marks}</kml>", "cells.kml"))
    assert (counts(source), source.readings.values.min(), source.warnings) == ({"5": 90, "6": 90}, -111, [])


@pytest.mark.parametrize(("levels", "below", "warned"), [((-100, -70, -40), 1, 1), ((-100, -70, -35), 0, 0)])
def test_the_ends_of_wifi_heatmappers_scale_are_bounds(saved, levels, below, warned):
    points = [{"x": 10 * n, "y": n * n, "wifiData": {"rssi": level}} for n, level in enumerate(levels)]
    source = read_survey(saved(json.dumps({"surveyPoints": points})), ReadOptions(pixel_size=0.1))
    assert (source.readings.below_floor.sum(), source.readings.values[0]) == (below, -100)
    assert sum("mean that or more" in each for each in source.warnings) == warned


@pytest.mark.parametrize(
    "columns",
    [
        {"Time": (46156.375 + ROW / 5760).round(6)},
        {"Date": 46156, "Time": (0.375 + ROW / 5760).round(6)},
        {"Date": 46156, "Time": [f"09:{n // 4:02d}:{n % 4 * 15:02d}" for n in ROW]},
    ],
    ids=["one column", "two columns", "with a clock"],
)
def test_serial_dates_are_times(saved, columns):
    source = read_survey(saved(survey(**columns, rssi=DBM)), ReadOptions(since="2026-05-14T09:10"))
    assert source.period == (
        datetime(2026, 5, 14, 9, 10, tzinfo=UTC),
        datetime(2026, 5, 14, 9, 22, 15, tzinfo=UTC),
    )


def test_seconds_of_the_day_are_no_serial_dates(saved):
    assert read_survey(saved(survey(time=46156 + ROW / 100, rssi=DBM))).period is None


def test_one_ambiguous_date_is_pointed_out(saved):
    source = read_survey(saved(survey(time="05/06/2026 09:00", rssi=DBM)))
    assert "the day or the month could come first" in source.warnings[0]


def test_endless_names_are_cut_and_stay_distinct(saved):
    names = np.where(ROW < 4, "x" * 100_000 + "a", "x" * 100_000 + "b")[:8]
    source = read_survey(saved(as_csv("x,y,rssi,bssid", ROW[:8], ROW[:8] % 3, DBM[:8], names)))
    assert [(len(name), count) for name, count in counts(source).items()] == [(200, 4), (200, 4)]
    assert "cut to the limit of 200 characters" in source.warnings[0]


def test_a_long_preamble_is_read_past_or_named_as_the_cause(saved, tmp_path):
    preamble = "".join(f"Setting {n}: on\n" for n in range(300))
    source = read_survey(saved(preamble + survey(rssi=DBM)))
    assert (holds_the_survey(source), source.lines[0]) == (True, 302)
    book = openpyxl.Workbook()
    for line in (preamble + survey(rssi=DBM)).splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "survey.xlsx")
    assert holds_the_survey(read_survey(tmp_path / "survey.xlsx"))
    with pytest.raises(InputError, match="among the first 10,000 lines"):
        read_survey(saved(preamble * 40 + survey(rssi=DBM)))
