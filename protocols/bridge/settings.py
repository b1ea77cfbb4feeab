"""The keys of a bridge file."""

import contextlib
from typing import Annotated, Any, Self

import jmespath
from jmespath.exceptions import ArityError, JMESPathError, UnknownFunctionError
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from protocols.bridge.presets import PRESETS
from protocols.broker import BrokerSettings
from protocols.messages import Metres, Number
from protocols.node import MEASURE_TIMEOUT_S
from protocols.positions import has_fix

ID = "{id}"
MAX_DEVICE_ID_LENGTH = 96
MAX_SOURCES = 64
MAX_NODES = 100
MAX_TEXT_LENGTH = 1000
YEAR_S = 366 * 86_400
DEVICES_PASSWORD_VARIABLE = "RADIOMAP_DEVICES_PASSWORD"


def _expression(text: str) -> str:
    try:
        compiled = jmespath.compile(text)
        # Functions are looked up only in use, and other errors here come from the empty payload.
        with contextlib.suppress(TypeError, jmespath.exceptions.JMESPathTypeError):
            compiled.search({})
    except (UnknownFunctionError, ArityError) as error:
        raise ValueError(str(error)) from None
    except (JMESPathError, RecursionError):
        raise ValueError(
            "not a JMESPath expression such as data.rssi or rx[0].level; numbers go in backticks, "
            "text in single quotes, and keys with punctuation in double quotes"
        ) from None
    return text


def _pattern(text: str) -> str:
    levels = text.split("/")
    marked = [level for level in levels if any(mark in level for mark in "+#{}")]
    if (
        not set(marked) <= {"+", "#", ID}
        or "#" in levels[:-1]
        or levels.count(ID) > 1
        or not text.isprintable()
    ):
        raise ValueError(f"+, one {ID} and a last # each stand for a whole level, as in tele/{ID}/STATE")
    return text


def is_device_id(text: str) -> bool:
    return 0 < len(text) <= MAX_DEVICE_ID_LENGTH and text.isprintable()


Text = Annotated[str, Field(min_length=1, max_length=MAX_TEXT_LENGTH)]
Expression = Annotated[Text, AfterValidator(_expression)]
Pattern = Annotated[Text, AfterValidator(_pattern)]
Patterns = Annotated[
    list[Pattern],
    Field(min_length=1, max_length=32),
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
]


class Listed(BaseModel):
    """What the file says of one device. Its position overrides any that the device reports."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    x: Metres | None = None
    y: Metres | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None
    offset: Number = 0.0

    @property
    def position(self) -> dict[str, float]:
        return self.model_dump(exclude={"offset"}, exclude_none=True)

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        _check_pair(self)
        if self.lat is not None and not has_fix(self.lat, self.lon or 0.0):
            raise ValueError("latitude and longitude 0 stand for a missing fix")
        return self


class Source(BrokerSettings):
    """One kind of device. It uses the bridge's broker unless it names its own."""

    # Not the bridge's variable: the site's password must never go to someone else's broker.
    password_env: str = DEVICES_PASSWORD_VARIABLE

    preset: str | None = None
    topic: Patterns
    id: Expression | None = None
    prefix: Annotated[str, Field(max_length=32, pattern=r"^[^\x00-\x1f\x7f]*$")] = ""
    value: Expression
    where: Expression | None = None
    x: Expression | None = None
    y: Expression | None = None
    lat: Expression | None = None
    lon: Expression | None = None
    time: Expression | None = None
    transmitter: Expression | None = None
    unit: Annotated[str, Field(min_length=1, max_length=32)] | None = None
    offset: Number = 0.0
    floor: Number | None = None
    availability: Pattern | None = None
    command_topic: Pattern | None = None
    command_payload: Annotated[str, Field(max_length=MAX_TEXT_LENGTH)] = ""
    max_age: Annotated[Number, Field(ge=0, le=YEAR_S)] = 60.0
    wait: Annotated[Number, Field(ge=0, lt=MEASURE_TIMEOUT_S)] = 60.0
    forget_after: Annotated[Number, Field(ge=1, le=YEAR_S)] = 86_400.0
    devices: dict[str, Listed] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _over_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "preset" not in given:
            return given
        if not isinstance(given["preset"], str) or given["preset"] not in PRESETS:
            raise ValueError(f"the presets are {', '.join(PRESETS)}")
        preset = PRESETS[given["preset"]]
        replaced = ("lat", "lon") if "x" in given else ()
        merged = {key: value for key, value in preset.items() if key not in replaced} | given
        return {key: value for key, value in merged.items() if value != "" or key not in preset}

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        _check_pair(self)
        if self.id is None and not all(ID in topic for topic in self.topic):
            raise ValueError(f"say which device reports: put {ID} in each topic, or give the key id")
        if self.availability is not None and ID not in self.availability:
            raise ValueError(f"availability needs {ID}")
        if self.command_topic is not None and {"+", "#"} & set(self.command_topic):
            raise ValueError("command_topic cannot hold + or #")
        if self.command_topic is not None and self.wait == 0:
            raise ValueError("with a command_topic, wait must be above 0")
        if self.broker is None and (stray := self.model_fields_set & set(BrokerSettings.model_fields)):
            raise ValueError(f"{min(stray)} needs the key broker in the same table")
        for name in self.devices:
            if not self.accepts(name):
                raise ValueError(
                    f"{name[:40]!r} is not 1 to {MAX_DEVICE_ID_LENGTH} characters that fit a topic"
                )
        return self

    def accepts(self, name: str) -> bool:
        """Whether ``name`` can be a device's id. In a command's topic it must stay one plain level."""
        in_topic = self.command_topic is not None and ID in self.command_topic
        return is_device_id(name) and not (in_topic and (name[0] == "$" or {"/", "+", "#"} & set(name)))


def _check_pair(table: Listed | Source) -> None:
    given = {key for key in ("x", "y", "lat", "lon") if getattr(table, key) is not None}
    if given not in (set(), {"x", "y"}, {"lat", "lon"}):
        raise ValueError("a position is either x and y, or lat and lon")


class BridgeFile(BrokerSettings):
    site: str | None = None
    node: str | None = None
    nodes: Annotated[int, Field(ge=1, le=MAX_NODES)] = 1
    sources: Annotated[list[Source], Field(min_length=1, max_length=MAX_SOURCES)]

    @property
    def geographic(self) -> bool:
        """False if the file gives any position as x and y."""
        return all(
            source.x is None and all(listed.x is None for listed in source.devices.values())
            for source in self.sources
        )
