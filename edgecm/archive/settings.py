"""What the user can say of files. Each field is also a flag of the same name."""

import codecs
import difflib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from edgecm.archive.scales import checked_sensitivity, checked_unit
from edgecm.common.dates import DateOrder
from edgecm.common.errors import InputError, VersionError, first_problem
from edgecm.common.files import read_toml
from edgecm.common.terminal import Moment
from edgecm.common.units import NumberType, RateHz, Seconds
from edgecm.model.conditions import MOST_CONDITIONS, is_name

MAX_CHANNELS = 256
LAYOUT_FORMAT, LAYOUT_VERSION = "edgecm-layout", 1

Decimal = Literal["point", "comma"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "days", "years"]


def _checked_pair(text: str) -> str:
    if not all(text.rpartition("=")):
        raise ValueError("should have something on each side of a =")
    return text


def _checked_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError("should be an encoding, such as cp1251, cp850 or shift_jis") from None
    return codecs.lookup(name).name


def _checked_conditions(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names := tuple(dict.fromkeys(names))) > MOST_CONDITIONS:
        raise ValueError(f"names {len(names)} conditions, and the limit is {MOST_CONDITIONS}")
    for name in names:
        if not is_name(name):
            raise ValueError(f"{name!r:.80} should have 1 to 64 characters, and no control character")
    return names


def _checked_row_fields(text: str, others: ValidationInfo) -> str:
    fields = [field.strip() for field in text.split(",")]
    known = [field for field in fields if field != "skip"]
    allowed = {"time", "rpm", "rate", *others.data.get("condition", ())}
    if text != "none" and not (set(known) <= allowed and len(set(known)) == len(known)):
        raise ValueError(
            "should be `none`, or a list of time, rpm, rate and skip, such as time,rpm. "
            "It may also name a --condition"
        )
    return ",".join(fields)


class ArchiveSettings(BaseModel):
    """What files do not say for themselves, or say wrongly."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    layout: Annotated[Path, "FILE"] | None = Field(
        None, description="These settings for reading files, as `inspect --write-layout` writes them."
    )
    rate: RateHz | None = Field(None, description="The files' sample rate.")
    channel: tuple[Annotated[str, "NAME"], ...] = Field(
        (), description="Use only this channel, or those that match a pattern like 'acc*'; repeatable."
    )
    where: tuple[Annotated[str, AfterValidator(_checked_pair), "COLUMN=VALUE"], ...] = Field(
        (), description="Use only a table's rows that have this value; repeatable."
    )
    rename: tuple[Annotated[str, AfterValidator(_checked_pair), "OLD=NEW"], ...] = Field(
        (), description="Give a channel another name; repeatable."
    )
    unit: tuple[Annotated[str, AfterValidator(checked_unit), "[NAME=]UNIT"], ...] = Field(
        (), description="The samples' unit, such as g, mg, m/s2, V or counts; for all channels or for one."
    )
    sensitivity: tuple[Annotated[str, AfterValidator(checked_sensitivity), "[NAME=]VALUE"], ...] = Field(
        (), description="Such as 100mV/g, 2048counts/g or, for WAV, 0.05FS/g; for all channels or for one."
    )
    missing: tuple[Annotated[float, "VALUE"], ...] = Field(
        (), description="A stored value that marks a missing sample, such as -9999; repeatable."
    )
    rpm: Annotated[float, "N"] | None = Field(None, ge=0, le=1e7, description="The shaft's speed throughout.")
    rpm_from: Annotated[str, "NAME"] | None = Field(
        None, description="The column or variable that holds the shaft's speed."
    )
    tacho: Annotated[str, "NAME"] | None = Field(
        None,
        description="The column or variable that is a tacho's pulse signal, or a list of its pulse times.",
    )
    pulses_per_rev: Annotated[float, "N"] = Field(
        1, gt=0, le=10**5, description="The tacho's pulses in one turn."
    )
    condition: Annotated[tuple[str, ...], AfterValidator(_checked_conditions), "NAME"] = Field(
        (), description="A column or variable that is an operating condition, such as the power; repeatable."
    )
    scada: Annotated[Path, "FILE"] | None = Field(
        None, description="A table of times and conditions, joined to the recordings by time."
    )
    scada_stamp: Literal["start", "middle", "end"] = Field(
        "start", description="Which moment of its period a SCADA row's time marks."
    )
    every: Seconds | None = Field(
        None, gt=0, le=1e8, description="Time from one recording to the next, in place of their own times."
    )
    start: Moment | None = Field(None, description="The time of the first recording, such as 2026-03-01.")
    order: Literal["time", "name"] | None = Field(
        None, description="Order files and rows by their times, or else by their names and places."
    )
    skip_bad: bool = Field(False, description="Go on past what cannot be read, and list it.")
    waveform: bool = Field(False, description="Read even what looks like a spectrum or a slow trend.")
    time_column: Annotated[str, "NAME|N|none"] | None = Field(
        None,
        description="The column that holds the time, by its name or number; with none, no column is used.",
    )
    time_unit: TimeUnit | None = Field(None, description="The unit of a time column.")
    date_order: DateOrder | None = Field(
        None, description="Whether 01/02/2026 has the day or the month first."
    )
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = Field(
        None, description="Text: what divides the fields."
    )
    rows: Literal["samples", "channels", "wrapped"] | None = Field(
        None,
        description="Text: a row is a sample of each channel, a whole channel, or one's next samples.",
    )
    decimal: Decimal | None = Field(None, description="Text: the decimal mark, where the file leaves doubt.")
    encoding: Annotated[str, AfterValidator(_checked_encoding), "NAME"] | None = Field(
        None, description="Text: the code page, if it is neither Unicode nor cp1252."
    )
    skip_rows: int = Field(0, ge=0, le=10**6, description="Text: lines to pass over at the top.")
    row_fields: Annotated[str, AfterValidator(_checked_row_fields), "time,rpm"] | None = Field(
        None, description="Each row is a recording, after these fields: time, rpm, rate, skip, or none."
    )
    dtype: NumberType | None = Field(
        None, description="Raw binary: the type of the samples, such as float32, int16 or '>i2'."
    )
    columns: int = Field(1, ge=1, le=MAX_CHANNELS, description="Raw binary: the interleaved channels.")
    header_bytes: int = Field(0, ge=0, description="Raw binary: bytes to pass over at the start.")

    @property
    def not_channels(self) -> tuple[str, ...]:
        """The names of the conditions and of the tacho."""
        return (*self.condition, self.tacho) if self.tacho else self.condition

    @model_validator(mode="before")
    @classmethod
    def _with_layout(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(path := given.get("layout"), str | Path):
            return _read_layout(Path(path)) | {
                name: each for name, each in given.items() if each not in (None, [])
            }
        return given

    @model_validator(mode="after")
    def _has_one_speed(self) -> Self:
        if self.tacho and (self.rpm_from or self.rpm is not None):
            raise ValueError("--tacho gives the speed, so --rpm and --rpm-from cannot be used with it")
        if "pulses_per_rev" in self.model_fields_set and not self.tacho:
            raise ValueError("--pulses-per-rev needs --tacho, the name of the pulses")
        return self


def _read_layout(path: Path) -> dict[str, Any]:
    """Raises `InputError`. As on the command line, every value is read as text."""
    fields, values = ArchiveSettings.model_fields, dict[str, Any]()
    document = read_toml(path, "a layout")
    if document.pop("format", LAYOUT_FORMAT) != LAYOUT_FORMAT:
        raise InputError(f"{path}: is no layout. `edgecm inspect --write-layout` makes one.")
    if str(version := document.pop("version", LAYOUT_VERSION)).strip() != str(LAYOUT_VERSION):
        raise VersionError(version, LAYOUT_VERSION, path)
    for key, value in document.items():
        if (name := key.replace("-", "_")) not in fields.keys() - {"layout", *values}:
            close = difflib.get_close_matches(name.lower(), fields.keys() - {"layout", name}, 1)
            hint = (
                f"Did you mean `{close[0]}`?"
                if close
                else "Its keys are the flags of `edgecm inspect`, each once."
            )
            raise InputError(f"{path}: `{key:.60}` is not a setting of a layout. {hint}")
        items = [str(each).strip() for each in (value if isinstance(value, list) else [value])]
        is_list = get_origin(fields[name].annotation) is tuple
        values[name] = items if is_list else value if isinstance(value, list | dict) else items[0]
    try:
        ArchiveSettings.model_validate(values)
    except ValidationError as error:
        location, cause = first_problem(error)
        key = f"`{location.partition('.')[0]}` " if location else ""
        raise InputError(f"{path}: {key}{cause}.") from None
    return values
