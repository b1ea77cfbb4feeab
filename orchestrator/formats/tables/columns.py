"""What the names of columns mean, as people and their tools write them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

POSITION_ROLES = ("lat", "lon", "x", "y")
MAX_NAME_LENGTH = 200
MAC_ADDRESS = re.compile(r"(?:[0-9A-Fa-f]{2}[:-]){5}[0-9A-Fa-f]{2}")


def _words(text: str) -> set[str]:
    return set(text.split())


# For each role, groups of names from the best to the worst. Names within a group are rivals.
_NAMES = {
    "lat": ["lat latitude latitud latitudine breite breitengrad lattitude широта 纬度 緯度"],
    "lon": ["lon lng long longitude longitud longitudine lange laenge langengrad долгота 经度 経度"],
    "x": ["x easting eastings east rechtswert"],
    "y": ["y northing northings north hochwert"],
    "value": [
        "value wert valeur valor",
        "rssi rsrp rscp rss rxlev rxlevel signal signalstrength signallevel strength level power rxpower "
        "receivedpower receivedsignalstrength ssrsrp pegel fieldstrength",
    ],
    "node": ["node nodeid nodename", "device deviceid deveui", "id name"],
    "sensor": ["sensor sensorid"],
    "id": ["id pointid", "name label point"],
    "offset": ["offset calibration calibrationoffset correction"],
    "round": ["round"],
    "time": [
        "time timestamp datetime",
        "date",
        "utc utctime timeutc gpstime devicetime measuredat receivedat recordedat createdat ts epoch unixtime "
        "zeit zeitstempel datum datetimeiso isotime localtime logtime datetimeutc timestamputc",
    ],
    "date": ["date datum"],
    "status": ["status"],
    "score": ["score"],
    "unit": ["unit units"],
    "crs": ["crs"],
    "transmitter": [
        "transmitter",
        "bssid transmitterid txid apmac apid accesspoint gatewayid gatewayeui gwid gweui gtwid beaconid",
        "mac macaddress macaddr gateway gw ap apname beacon sender senderid from",
    ],
    "cell": ["eci nci ecgi cgi cellidentity", "cellid cid ci", "cell cellname"],
    "pci": ["pci physicalcellid physcellid", "psc bsic"],
    "label": ["ssid essid"],
    "floor": [
        "floor",
        "floorid floorname floornumber floorno floorlevel storey etage stockwerk geschoss piso",
    ],
    "altitude": [
        "agl heightagl altitudeagl relativealtitude relalt",
        "altitude alt height gpsaltitude gpsalt elevation ele hohe hoehe",
        "z",
    ],
    "snr": ["snr lorasnr rxsnr", "sinr rssnr"],
}
_GROUPS = {role: [_words(group) for group in groups] for role, groups in _NAMES.items()}
# Words that leave a position the receiver's own, unlike those in "cell_lat" or "lat_error".
_PLAIN_WORDS = _words(
    "gps gnss current pos position location loc coord coords coordinate coordinates geo wgs wgs84 84 utm "
    "decimal dd rx ue device sensor node point data object payload decoded uplink message local n e "
    "px pixel pixels phone user my receiver tracker"
)
# Words that make a position that of the other end, or of no reading at all.
NOT_THE_RECEIVER = _words(
    "cell cells tower towers site sites gateway gateways gw tx transmitter ap sender base station server "
    "hotspot hotspots metadata rxinfo locations target destination home origin center centre bounds min max"
)
_DATUMS = _PLAIN_WORDS - {"location"} | _words(
    "msl amsl asl agl rel relative baro above ground takeoff sea level flight drone uav"
)
# Alone, these may as well be a storey or a transmit power.
_VAGUE = _words("level power strength")
_LOSSES = _words("loss pathloss attenuation")
_NOT_RECEIVED = _words("tx transmit battery batt noise floor threshold quality sea")
_OTHER_QUANTITIES = _words(
    "snr sinr rssnr rsrq cqi ecio ecno asu bars alt altitude elevation height speed heading bearing accuracy "
    "hdop satellites sats time timestamp date utc epoch index seq count score round std error status unit "
    "crs far ele sat vdop pdop course distance ta qual hop hops "
    "variance var stdev stddev deviation sd spread delta diff difference azimuth beamwidth"
)
_RATIOS = _words("snr sinr rssnr rsrq ecio ecno")
# Roles that are also found after a prefix, as in "wifi.bssid" and "Serving PCI".
_PREFIXED = ("transmitter", "cell", "pci", "label", "snr")
_PREFIXES = _words("serving lte nr wifi lora")
_LABELS = _words("id pci cell channel freq frequency band earfcn node sensor no nr unnamed mcc mnc lac tac")
METRES = {
    "m": 1.0,
    "meters": 1.0,
    "metres": 1.0,
    "km": 1e3,
    "cm": 0.01,
    "mm": 1e-3,
    "ft": 0.3048,
    "feet": 0.3048,
}
PIXELS = _words("px pixel pixels")
DEGREES = ("°", "deg", "degrees")
_UNIT_SUFFIX = re.compile(
    r"(?:^|[\s_/,-]+(?:in[\s_]+)?|(?<=[a-z])(?=Db|dB))"
    r"((?i:db(?:m|w|fs|[uµμ]v(?:[/_]m)?)?|v[/_]m|deg|degrees|meters|metres|km|cm|mm|ft|feet|px|pixels?|mw|[uµμn]w|m)|W|%|°)$"
)
_SPELLINGS = {
    "dbm": "dBm", "db": "dB", "dbw": "dBW", "dbfs": "dBFS",
    "dbuv": "dBµV", "dbμv": "dBµV", "dbuv/m": "dBµV/m", "dbμv/m": "dBµV/m",
    "dbuv_m": "dBµV/m", "dbμv_m": "dBµV/m", "v/m": "V/m", "v_m": "V/m",
    "mw": "mW", "uw": "µW", "μw": "µW", "nw": "nW", "w": "W", "%": "%", "linear": "linear",
}  # fmt: skip


@dataclass(frozen=True)
class Name:
    """A column's name, split into lower-case words and a unit."""

    words: tuple[str, ...]
    unit: str | None


def known_unit(text: str) -> str | None:
    """The usual spelling of a signal's unit, or None for other text."""
    return _SPELLINGS.get("".join(text.split()).strip("()[]").casefold())


def is_unit(text: str) -> bool:
    return known_unit(text) is not None or text.lower() in (*METRES, *DEGREES)


@lru_cache(maxsize=8192)
def split_name(text: str) -> Name:
    """
    >>> split_name("RSSI (dBm)"), split_name("gpsLat")
    (Name(words=('rssi',), unit='dBm'), Name(words=('gps', 'lat'), unit=None))
    """
    text, unit = " ".join(text.split()).strip("'\"*: ") if len(text) <= MAX_NAME_LENGTH else "", None
    if match := re.search(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]$", text) or _UNIT_SUFFIX.search(text):
        text, unit = text[: match.start()], known_unit(match[1]) or match[1] or None
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters).casefold())
    return Name(tuple(words), unit)


@lru_cache(maxsize=8192)
def names_a_position(text: str) -> bool:
    return any(name_rank(role, text) is not None for role in POSITION_ROLES)


def is_other_quantity(text: str) -> bool:
    """Whether a column is known to hold a time, or a measurement other than signal strength."""
    return not _OTHER_QUANTITIES.isdisjoint(split_name(text).words)


@lru_cache(maxsize=8192)
def is_signal(text: str) -> bool:
    """Whether a column is named as a received signal strength."""
    return _rank("value", split_name(text)) is not None


@lru_cache(maxsize=8192)
def names_a_transmitter(text: str) -> bool:
    return any(name_rank(role, text) is not None for role in ("transmitter", "cell", "pci", "label"))


def names_a_ratio(text: str) -> bool:
    """Whether a column holds a ratio of two powers, which is in dB."""
    return not _RATIOS.isdisjoint(split_name(text).words[-2:])


def promises_dbm(text: str) -> bool:
    """Whether a column's name says that it is in dBm, by its unit or by its quantity."""
    name = split_name(text)
    return name.unit == "dBm" or (name.unit is None and not {"rssi", "rsrp", "rscp"}.isdisjoint(name.words))


def names_a_loss(text: str) -> bool:
    return not _LOSSES.isdisjoint(split_name(text).words)


def could_be_value(text: str) -> bool:
    words = split_name(text).words
    return bool(text) and not is_other_quantity(text) and (_LABELS | _NOT_RECEIVED).isdisjoint(words)


@lru_cache(maxsize=65536)
def name_rank(role: str, text: str) -> int | None:
    """How well a column's name fits a role; 0 is best."""
    rank = _rank(role, split_name(text))
    if rank is None and role in POSITION_ROLES:
        return 2 if _is_nested_position(role, text) else None
    if rank is not None or role not in _PREFIXED or re.search(r"\.\d+\.", text):
        return rank
    words = split_name(text.rpartition(".")[2]).words
    return _rank(role, Name(words[1:] if words[:1] and words[0] in _PREFIXES else words, None))


def _is_nested_position(role: str, text: str) -> bool:
    """Such as ``test.start.position.lat``, but not ``cell.position.lat``, ``points.3.lat`` or ``accel.x``."""
    path, _, last = text.rpartition(".")
    words = split_name(path).words
    if not words or _rank(role, split_name(last)) is None or any(map(str.isdigit, words)):
        return False
    is_place = role in ("lat", "lon") or words[-1] in ("pos", "position", "location", "coordinates")
    return is_place and NOT_THE_RECEIVER.isdisjoint(_with_pairs(words))


def _with_pairs(words: tuple[str, ...]) -> set[str]:
    """Capitals split ``RxLev`` into two words, which together are one."""
    return {*words, *map("".join, pairwise(words))}


def _rank(role: str, name: Name) -> int | None:
    words = name.words
    if role == "value" and "".join(words) in _VAGUE and not known_unit(name.unit or ""):
        return 2
    if role in POSITION_ROLES:
        core = "".join(word for word in words if word not in _PLAIN_WORDS)
        return int(len(words) > 1) if core in _GROUPS[role][0] else None
    for rank, group in enumerate(_GROUPS[role]):
        if "".join(words) in group:
            return rank
    if role == "altitude" and "".join(word for word in words if word not in _DATUMS) in _GROUPS[role][1]:
        return 0 if {"agl", "ground", "takeoff", "rel", "relative"} & {*words} else 1
    if role == "value" and (_NOT_RECEIVED | _OTHER_QUANTITIES).isdisjoint(words):
        # "LTE RSRP" is as good a name as "RSSI", but "floor level" is no signal.
        if not (_GROUPS[role][1] - _VAGUE).isdisjoint(_with_pairs(words)):
            return 1
        if known_unit(name.unit or "") not in (None, "%") and "offset" not in words:
            return 2 if words else 1
    return None
