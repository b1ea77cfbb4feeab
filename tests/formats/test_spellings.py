"""One survey, saved in the many ways that people and their tools save it."""

import csv
import gzip
import io
import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions, read_survey

CLEAN = "node,lat,lon,rssi\n007,52.25,-5.5,-71.5\nCafé,52.375,-5.625,-80\n010,52.5,-5.75,-101.125\n"
ROWS = [("007", 52.25, -5.5, -71.5), ("Café", 52.375, -5.625, -80), ("010", 52.5, -5.75, -101.125)]
HEADER, *LINES = CLEAN.splitlines(keepends=True)
RECORDS = [dict(zip(("node", "lat", "lon", "rssi"), row, strict=True)) for row in ROWS]


def headed(header):
    return header + "\n" + "".join(LINES)


def laid_out(header, row):
    return header + "\n" + "".join(row.format(*cells, -cells[2], -cells[3]) + "\n" for cells in ROWS)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def features(rows=ROWS, **members):
    points = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [east, north, 12]},
            "properties": {"node": node, "rssi": value},
        }
        for node, north, east, value in rows
    ]
    return json.dumps({"type": "FeatureCollection", "features": points, **members}, indent=1)


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "a stray byte in UTF-8": "Größe\n".encode() + b"\xb0\n" + CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "NULs from a power cut": CLEAN + "\0" * 50,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": laid_out("node,lat,lon,rssi", '"{0}","{1}","{2}","{3}"').replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title and empty rows": "Drive test, May\n\n,,,\n" + HEADER + "\n" + ",,,\n".join(LINES) + "\n\n",
    "comments": "# made by a logger\n" + HEADER + "# paused\n".join(LINES),
    "repeated header": HEADER + HEADER.join(LINES),
    "a header of two lines": headed('node,lat,lon,"RSSI\n(dBm)"'),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "units row": HEADER + ",deg,deg,dBm\n" + "".join(LINES),
    "totals": CLEAN + "Total,157.125,-16.875,-252.625\nAverage,52.375,-5.625,-84.21\n",
    "usual names": headed("Node,Latitude,lng,RSSI (dBm)"),
    "upper case": headed("NODE,LAT,LONG,RSRP"),
    "logger names": headed("node_id,CurrentLatitude,gps_lon,signal_dbm"),
    "another order": laid_out("rssi,snr,lon,node,lat", "{3},7,{2},{0},{1}"),
    "the mast's position too": laid_out("node,cell_lat,cell_lon,lat,lon,rssi", "{0},1,2,{1},{2},{3}"),
    "units in cells": laid_out("node,lat,lon,rssi", "{0},{1}°,{2}°,{3} dBm"),
    "typographic minus": CLEAN.replace("-", "−"),
    "accounting minus": laid_out("node,lat,lon,rssi", "{0},{1},{4}-,({5})"),
    "full-width digits": CLEAN.replace("52.25", "５２.２５"),
    "hemisphere letters": laid_out("node,lat,lon,rssi", "{0},{1} N,W{4},{3}"),
    "hemisphere columns": laid_out("node,lat,N/S,lon,E/W,rssi", "{0},{1},N,{4},W,{3}"),
    "hemisphere in the header": laid_out("node,lat (°N),lon (°W),rssi", "{0},{1},{4},{3}"),
    "minutes and seconds": CLEAN.replace("52.375", "52°22′30″N"),
    "longitudes to 360": CLEAN.replace("-5.5", "354.5"),
    "ids kept by a formula": CLEAN.replace("007", '="007"'),
    "JSON Lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "commented JSON Lines": "// log\n" + "".join(json.dumps(record) + "\n" for record in RECORDS),
    "nested JSON": json.dumps([{"node": n, "gps": {"lat": a, "lon": o}, "rssi": v} for n, a, o, v in ROWS]),
    "wrapped JSON": json.dumps({"site": "campus", "readings": RECORDS}),
    "GeoJSON": features(),
    "xlsx": workbook(Notes=[["Read me"]], Data=[["May"], [], ["node", "lat", "lon", "rssi"], *ROWS]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_survey(saved, name):
    source = read_survey(saved(SPELLINGS[name]))
    assert source.survey.positions.tolist() == [[lon, lat] for _, lat, lon, _ in ROWS]
    assert source.survey.values.tolist() == [row[3] for row in ROWS]
    assert source.readings.nodes.tolist() == [row[0] for row in ROWS]
    assert (source.survey.unit, source.survey.geographic, source.skipped) == ("dBm", True, {})


def test_a_guessed_code_page_is_reported_and_can_be_named(saved):
    path = saved(CLEAN.replace("Café", "Крыша").encode("cp1251"))
    assert "--encoding" in read_survey(path).warnings[0]
    named = read_survey(path, ReadOptions(encoding="cp1251"))
    assert (named.readings.nodes[1], named.warnings) == ("Крыша", [])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1 234,5", "1'000"], [1234.5, 1000]),
        (["1,5", "2,125"], [1.5, 2.125]),
        (["1.5E+03", "2e-1"], [1500, 0.2]),
        (["1,5 km", "20 m"], [1500, 20]),
    ],
)
def test_other_cells_settle_what_a_mark_means(saved, cells, expected):
    text = "x;y;value\n" + "".join(f"{cell};0;-70\n" for cell in cells)
    assert read_survey(saved(text)).survey.positions[:, 0].tolist() == expected


def test_a_mark_with_two_meanings_is_left_to_the_user(saved):
    path = saved("x;y;value\n1,234;7;-70\n")
    with pytest.raises(InputError, match=r"line 2: in '1,234'.*--decimal"):
        read_survey(path)
    assert read_survey(path, ReadOptions(decimal="comma")).survey.positions[0, 0] == 1.234
    assert read_survey(path, ReadOptions(decimal="point")).survey.positions[0, 0] == 1234


def test_a_stored_number_is_never_taken_for_thousands(saved):
    path = saved(workbook(Data=[["x", "y", "value"], [1.234, 0, -70], ["2,5", 9, -71]]))
    assert read_survey(path).survey.positions[:, 0].tolist() == [1.234, 2.5]


def test_several_sheets_of_data_need_a_choice(saved):
    header = ["x", "y", "value"]
    path = saved(workbook(May=[header, [0, 0, -70]], June=[header, [0, 0, -60]]))
    with pytest.raises(InputError, match=r"'May', 'June'.*--sheet"):
        read_survey(path)
    assert read_survey(path, ReadOptions(sheet="june")).survey.values.tolist() == [-60]


def test_geojson_is_in_degrees_unless_it_cannot_be(saved):
    utm = [("a", 6675000, 385000, -70)]
    declared = features(utm, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32635"}})
    assert read_survey(saved(declared)).survey.crs.endswith("32635")
    options = ReadOptions(crs="EPSG:32635")
    assert read_survey(saved(features(utm)), options).survey.crs == "EPSG:32635"
    assert read_survey(saved(features()), options).survey.geographic


NUMBERS = st.floats(-1e6, 1e6).map(lambda number: round(number, 4))


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.lists(st.tuples(NUMBERS, NUMBERS, st.text('ab ,;"\t|', max_size=5)), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, delimiter, mark, quoting):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        writer.writerow(["x", "y", "node", "value"])
        writer.writerows(
            [f"{x:.4f}".replace(".", mark), f"{y:.4f}".replace(".", mark), n, -70] for x, y, n in rows
        )
    source = read_survey(path, ReadOptions(crs="local"))
    assert np.array_equal(source.survey.positions, [row[:2] for row in rows])
    assert source.readings.nodes.tolist() == [row[2].strip() for row in rows]


@settings(derandomize=True, deadline=None, max_examples=250, database=None)
@given(st.sampled_from(list(SPELLINGS)), st.integers(0, 400), st.integers(0, 9), st.binary(max_size=3))
def test_a_damaged_file_is_read_or_refused_plainly(tmp_path_factory, name, at, lost, junk):
    content = SPELLINGS[name] if isinstance(SPELLINGS[name], bytes) else SPELLINGS[name].encode()
    path, at = tmp_path_factory.getbasetemp() / "damaged.csv", at % len(content)
    path.write_bytes(content[:at] + junk + content[at + lost :])
    try:
        outcome = np.isfinite(read_survey(path).survey.positions).all()
    except InputError as error:
        outcome = str(error).isprintable()
    assert outcome
