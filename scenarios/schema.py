"""Every scenario key, with its type and range. The defaults are the values of `builtin/paper.toml`."""

import math
from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from emulator.units import HOURS
from scenarios.readers.logs import text_logs
from scenarios.readers.tables.zones import zone_of

# Keys that take a column of the site table only when they name it, as in { column = "parent" }.
FROM_COLUMN = ("network.parent", "backhaul.latency_s", "market.usd_per_gb_sent")


def _no_limit(value: Any) -> Any:
    return None if isinstance(value, float) and value == math.inf else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _profile(value: Any) -> Any:
    numbers = isinstance(value, list) and all(type(v) in (int, float) and 0 <= v < 1e100 for v in value)
    if not (value in ("mobile", "flat") or (numbers and len(value) == 24 and any(value))):
        raise ValueError('must be "mobile", "flat", or 24 numbers that are 0 or more and not all 0')
    return value


def _by_cell(value: Any) -> Any:
    rates = _listed(value)
    if not (rates and all(type(rate) in (int, float) and rate >= 1e-6 for rate in rates)):
        raise ValueError("must be a rate above 0, or a list with one for each cell; inf is no limit")
    return value


def _gb_by_cell(value: Any) -> Any:
    amounts = _listed(value)
    if not (amounts and all(type(gb) in (int, float) and gb >= 0 for gb in amounts)):
        raise ValueError("must be 0 or more, or a list with one such number for each cell")
    return value


def _names_column(value: Any) -> bool:
    return isinstance(value, dict) and list(value) == ["column"] and isinstance(value["column"], str)


def _amounts_up_to(most: float) -> AfterValidator:
    def check(value: Any) -> Any:
        amounts = _listed(value)
        if not (_names_column(value) or (amounts and all(type(v) in (int, float) and 0 <= v <= most for v in amounts))):
            raise ValueError(f'must be from 0 to {most:,.0f}, a list of such numbers by cell, or {{ column = "NAME" }}')
        return float(value) if type(value) is int else value

    return AfterValidator(check)


def _parent(value: Any) -> Any:
    if not (_names_column(value) or all(type(name) in (str, int) or name in (None, False) for name in _listed(value))):
        raise ValueError('must be a site\'s id, a list of ids by cell with "" for none, or { column = "NAME" }')
    return value


def _seconds_by_pattern(least_s: float) -> AfterValidator:
    def check(value: Any) -> Any:
        times_s = value.values() if isinstance(value, dict) else [value]
        if not all(type(time_s) in (int, float) and time_s >= least_s for time_s in times_s):
            raise ValueError(
                f'must be {least_s:g} seconds or more, or a table of such by pattern, as in {{ "*.jpg" = 60 }}'
            )
        return {str(pattern): time_s for pattern, time_s in value.items()} if isinstance(value, dict) else value

    return AfterValidator(check)


def _window(hours: list[float]) -> list[float]:
    if hours[0] == hours[1] or hours == [24, 0]:
        raise ValueError("must be two different hours of the day, such as [2, 6] or [22, 4]")
    return hours


def _moment(value: Any) -> Any:
    moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value))
    return moment.isoformat()


def _encoding(name: str) -> str:
    try:
        b"ab".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError('must name a text encoding, such as "gbk" or "cp1251"') from None
    return name


def _log_format(given: str) -> str:
    text_logs.given(given)
    return given


def _zone(name: str) -> str:
    zone_of(name)
    return name


def _query(value: Any) -> Any:
    names = isinstance(value, list) and all(isinstance(name, str) and name for name in value)
    if not (names or value in ("keep", "drop")):
        raise ValueError('must be "keep", "drop", or a list of the parameters to keep, such as ["id"]')
    return value


def _activity(value: Any) -> Any:
    if value != "load" and not (type(value) in (int, float) and 0 <= value <= 1):
        raise ValueError('must be "load", or a share from 0 to 1')
    return value if value == "load" else float(value)


def _ladder(bitrates: list[float]) -> list[float]:
    if not bitrates or any(lower >= higher for lower, higher in pairwise(bitrates)):
        raise ValueError("must have one bitrate or more, from the lowest up and with none twice")
    return bitrates


def _plugin(value: Any) -> Any:
    if not (isinstance(value, str) or callable(value)):
        raise ValueError("must be file.py:name or module:name")
    return value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _divides_a_day(hours: int) -> int:
    if HOURS % hours:
        raise ValueError("must divide 24: 1, 2, 3, 4, 6, 8, 12 or 24")
    return hours


Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
Share = Annotated[float, Field(ge=0, le=1)]
Mbps = Annotated[float, Field(ge=1e-6, le=1e12)]
Bitrate = Annotated[float, Field(ge=1, le=1e7)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Zipf = Annotated[float, Field(ge=0, le=20)]
Profile = Annotated[Any, AfterValidator(_profile)]
Moment = Annotated[str, BeforeValidator(_moment)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Hours = Annotated[list[Annotated[float, Field(ge=0, le=24)]], Field(min_length=2, max_length=2)]
Unlimited = BeforeValidator(_no_limit)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Network(Section):
    grid: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    area_m: Annotated[float, Field(gt=0, le=1e6)] | None = None
    cells: Count | None = None
    crowd_areas: Annotated[int, Field(ge=0)] | None = None
    layout_seed: Annotated[int, Field(ge=0)] | None = None
    reach_m: Annotated[Positive | None, Unlimited] = None
    sites: str | None = None
    sites_from_trace: Literal[True] | None = None
    users: str | None = None
    macro_at: Annotated[list[Annotated[float, Field(ge=-1e8, le=1e8)]], Field(min_length=2, max_length=2)] | None = None
    macros: Count | None = None
    macro_spacing_m: Annotated[float, Field(ge=1, le=1e6)] | None = None
    macro_mbps: Annotated[list[Mbps], Field(min_length=1)] | None = None
    cell_mbps: list[Annotated[list[Amount], Field(min_length=1)]] | None = None
    max_gb: Annotated[Any, AfterValidator(_gb_by_cell)] = None
    lease_gb: Annotated[Any, AfterValidator(_gb_by_cell)] = None
    access: Literal["radio", "wired"] | None = None
    port_mbps: Annotated[Any, AfterValidator(_by_cell)] = None
    client_mbps: Mbps | None = None
    parent: Annotated[Any, AfterValidator(_parent)] = None
    cache: Literal["lru", "fifo", "sieve", "s3fifo", "lfu", "gdsf", "gdsf-all"] | None = None


class Tier(Section):
    power_dbm: Decibels
    bandwidth_mhz: Annotated[float, Field(ge=1e-3, le=1e6)]
    loss_at_1km_db: Annotated[float, Field(ge=0, le=300)]
    loss_per_decade_db: Annotated[float, Field(ge=0, le=100)]


class Radio(Section):
    sharing: Literal["processor", "fifo", "none"]
    shadowing_db: Annotated[float, Field(ge=0, le=30)]
    noise_figure_db: Decibels
    interference: Literal["none", "cells", "all"]
    activity: Annotated[Any, AfterValidator(_activity)]
    idle_activity: Share | None = None
    efficiency: Annotated[float, Field(gt=0, le=64)]
    max_bits_per_hz: Annotated[Positive | None, Unlimited] = None
    macro: Tier
    cell: Tier

    @property
    def follows_load(self) -> bool:
        return bool(self.activity == "load")


class Backhaul(Section):
    latency_s: Annotated[Any, _amounts_up_to(86_400)]
    miss: Literal["macro", "cell"] | None = None
    mbps: Annotated[Mbps | None, Unlimited] = None
    uplink_mbps: Annotated[Any, AfterValidator(_by_cell)] = None
    topology: str | None = None
    origin: Name | None = None
    gateway: Name | None = None
    parent_latency_s: Annotated[float, Field(ge=0, le=86_400)] | None = None


class Delivery(Section):
    model: Literal["real", "ideal"] | None = None
    rtt_s: Annotated[float, Field(ge=0, le=60)] | None = None
    connection: Literal["new", "kept"] | None = None
    push_hours: Annotated[Hours, AfterValidator(_window)] | None = None


class Freshness(Section):
    ttl_s: Annotated[Any, _seconds_by_pattern(0)] = None
    logged: bool | None = None
    stale_s: Amount | None = None
    revalidate: bool | None = None
    changes_s: Annotated[Any, _seconds_by_pattern(0.001)] = None
    inherit_age: bool | None = None


class Group(Section):
    """Areas that differ from the rest."""

    near_cell: Count
    area_share: Share
    weight: Amount = 1.0
    own_taste: bool = False
    zipf: Zipf | None = None
    profile: Profile | None = None


class Demand(Section):
    files: Count
    file_mb: Annotated[float, Field(ge=1e-6, le=1e6)]
    zipf: Zipf
    locality: Share
    noise: Annotated[float, Field(ge=0, le=10)]
    peak_requests_per_hour: Amount
    profile: Profile
    lifetime_days: Annotated[float, Field(ge=1, le=1e6)] | None = None
    groups: dict[str, Group] = {}
    model: Any = None
    forecast: Any = None
    trace: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    format: Annotated[str, AfterValidator(_log_format)] | None = None
    site_from: Literal["folder", "file"] | None = None
    columns: list[str] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "spreadsheet"] | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    query: Annotated[Any, AfterValidator(_query)] = None
    ranges: Literal["joined", "apart"] | None = None
    uncacheable: Annotated[list[str], BeforeValidator(_as_list)] | None = None
    sizes: Literal["logged", "equal"] = "logged"
    clients: str | None = None
    start: Moment | None = None
    end: Moment | None = None
    sample: Annotated[float, Field(gt=0, le=1)] = 1.0
    scale: Count = 1

    @field_validator("forecast")
    @classmethod
    def _named_or_class(cls, value: Any) -> Any:
        if not (value is None or isinstance(value, str) or callable(value) or hasattr(value, "predict")):
            raise ValueError("must be a name, file.py:name or module:name")
        return value


class Video(Section):
    """Any key turns viewers on. The defaults are in `scenarios.demand.videos`."""

    bitrates_kbps: Annotated[list[Bitrate], BeforeValidator(_listed), AfterValidator(_ladder)] | None = None
    segment_s: Annotated[float, Field(ge=0.01, le=86_400)] | None = None
    length_s: Annotated[float, Field(ge=0.01, le=86_400)] | None = None
    buffer_s: Positive | None = None
    player: Annotated[Any, AfterValidator(_plugin)] | None = None
    patience_s: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None
    speed_mps: Annotated[float, Field(ge=0, le=1000)] | None = None


class Market(Section):
    budget_share: Annotated[float, Field(ge=0, le=1e5)] | None = None
    budget_gb: Amount | None = None
    budget_usd_per_day: Amount | None = None
    usd_per_gb_day: Annotated[float, Field(ge=1e-12, le=1e12)]
    usd_per_gb_sent: Annotated[Any, _amounts_up_to(1e12)] = None
    usd_per_gb_between: Amount | None = None
    volatility: Annotated[float, Field(ge=0, lt=1)] | None = None
    billing: Literal["lease", "use"] | None = None
    lease_hours: Annotated[Count, BeforeValidator(_whole), AfterValidator(_divides_a_day)]
    step_gb: Annotated[float, Field(ge=1e-6, le=1e12)] | None = None
    prices: str | None = None
    price_unit: Literal["usd_per_gb_hour", "usd_per_gb_day", "usd_per_gb_month"] | None = None


class Event(Section):
    day: Annotated[int, Field(ge=0)]
    hour: Annotated[float, Field(ge=0, lt=24)] = 0.0
    hours: Positive | None = None
    down: Annotated[list[int | str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    surge: Annotated[float, Field(ge=1, le=1e6)] | None = None
    new_files: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    purge: Annotated[list[int | str], BeforeValidator(_listed), Field(min_length=1)] | None = None


class Compare(Section):
    policies: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    rules: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)] | None = None


class Scenario(Section):
    days: Count | None = None
    warmup_days: Annotated[int, Field(ge=0)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**62)]
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    processes: Annotated[list[Annotated[Any, AfterValidator(_plugin)]], BeforeValidator(_listed)] | None = None
    network: Network
    radio: Radio
    backhaul: Backhaul
    delivery: Delivery = Delivery()
    freshness: Freshness = Freshness()
    demand: Demand
    video: Video = Video()
    market: Market
    events: dict[str, Event] = {}
    compare: Compare = Compare()
    policy: dict[str, dict[str, Any]] = {}
    rule: dict[str, dict[str, Any]] = {}
    forecast: dict[str, dict[str, Any]] = {}
    process: dict[str, dict[str, Any]] = {}
    player: dict[str, dict[str, Any]] = {}

    @property
    def has_viewers(self) -> bool:
        return any(value is not None for _, value in self.video)


def keys(model: type[Section] = Scenario, prefix: str = "") -> list[str]:
    """Every key, dotted."""
    found = []
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            found += keys(field.annotation, f"{prefix}{name}.")
        elif name in ("groups", "events"):
            found += keys(Group if name == "groups" else Event, f"{prefix}{name}.NAME.")
        else:
            found.append(prefix + name)
    return found
