"""Times in the usual spellings, whatever this machine's locale and time zone."""

from typing import NamedTuple

import polars as pl

from emulator.support.errors import InputError
from scenarios.readers.tables import zones
from scenarios.readers.tables.numbers import lone_mark_for, to_numbers

NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "spreadsheet": 86_400 * 10**9}
LONGEST_S = 86_400  # of a reply
SPREADSHEET_1970 = 25_569  # the days from a spreadsheet's zero to 1970
MOST_NS = 4 * 10**18  # to either side of 1970, so that the difference of two times fits 64 bits
FROM_ZERO_S = 3e7  # times under about a year count from the trace's own start, and not from 1970
_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: number for number, name in enumerate(_NAMES, start=1)}
_QUICK = (
    "%Y-%m-%dT%H:%M:%S%.fZ",
    "%Y-%m-%d %H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f%:z",
    "%d/%b/%Y:%H:%M:%S %z",
)
_SPELLING = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?<a>\d{1,4}|[a-z]{3,9})\.?[-/. ] *(?<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?\.?[-/., ] *(?<c>\d{1,4})"
    r"(?:(?:[t:_]|,? +(?:at )?)(?<hour>\d{1,2}):(?<minute>\d\d)"
    r"(?::(?<second>\d\d)(?:[.,](?<part>\d+))?)? *(?<half>[ap]m)?)?"
    r" *(?<utc>z|utc|gmt)? *(?:(?<sign>[+-])(?<east_h>\d{1,2}):?(?<east_m>\d\d)?)?(?: utc)?$"
)


class TimeHints(NamedTuple):
    date_order: str | None = None
    unit: str | None = None
    zone: str | None = None  # where days begin, and what a time with no offset means
    in_utc: bool = False  # the format says that a time with no offset is UTC
    each_offset: bool = False  # is wanted, and not only the earliest time's


class Times(NamedTuple):
    ns: pl.Series  # since 1970 in UTC; null where unreadable
    offset_s: int = 0  # of the earliest
    note: str | None = None
    date_order: str | None = None  # if some row settles it
    offsets_s: pl.Series | None = None  # of each: the zone's, or else the one that it states


class Swappable(InputError):
    """No row tells the day from the month."""


def with_date(frame: pl.DataFrame) -> pl.DataFrame:
    """Where `time` is a time of day as text, put `date` in front of it. Keep `date` only if it may yet be needed."""
    if "date" not in frame:
        return frame
    time = frame["time"].cast(pl.String)
    if time.str.contains(r"^\d\d?:\d\d").any():
        return frame.with_columns(time=pl.col("date") + " " + pl.col("time")).drop("date")
    return frame if time.str.contains(r"^\d{1,8}([.,]\d*)?$").any() else frame.drop("date")


def to_times(column: pl.Series, hints: TimeHints, separator: str, where: str, date: pl.Series | None = None) -> Times:
    sample = column.head(10_000).drop_nulls()
    if column.dtype == pl.String and (sample.str.contains(r"^-?[\d ,']*\.?[\d,]+([eE][+-]?\d+)?$").mean() or 0) < 0.5:  # type: ignore[operator]
        times = _from_text(column, hints, where)
    else:
        numbers = to_numbers(column, lone_mark_for(separator), where)
        times = _from_numbers(numbers, hints, where) if date is None else _within_days(numbers, date, hints, where)
    if hints.each_offset and (hints.zone or times.offsets_s is None):
        times = times._replace(offsets_s=zones.offsets_s(times.ns, hints.zone or "+00:00"))
    if hints.zone and (first_ns := times.ns.min()) is not None:
        return times._replace(offset_s=zones.offset_at_s(hints.zone, int(first_ns) / 1e9))  # type: ignore[arg-type]
    return times


def to_durations(column: pl.Series, unit: str) -> pl.Series:
    """In nanoseconds, with 0 for what is missing or no duration. A value such as 2.5ms names its own unit."""
    text = column.cast(pl.String)
    amount, scale = text.cast(pl.Float64, strict=False), NS.get(unit, NS["s"])
    ns = amount * scale
    if amount.null_count() > text.null_count():
        number, own = text.str.replace(",", ".").str.extract_groups(r"^([\d.]+) ?([nuµm]?s)?$").struct.unnest()
        scales = own.str.replace("µ", "u").replace_strict(NS, default=scale, return_dtype=pl.Int64)
        ns = ns.fill_null(number.cast(pl.Float64, strict=False) * scales)
    usable = ns.is_between(0, LONGEST_S * 1e9).fill_null(False)
    return ns.set(~usable, 0).round().cast(pl.Int64).alias(column.name)


def _within_days(numbers: pl.Series, date: pl.Series, hints: TimeHints, where: str) -> Times:
    """A numeric time beside a date: the time of day if its header names a unit and it fits in one, or else the time."""
    fits_a_day = hints.unit in NS and numbers.abs().max() * NS[str(hints.unit)] <= NS["spreadsheet"]  # type: ignore[operator]
    if fits_a_day and date.str.contains(r"\d{4}|\d\d\D\d").any():
        days = to_times(date, hints._replace(unit=None), "", where)
        return days._replace(ns=days.ns + (numbers * NS[str(hints.unit)]).round().cast(pl.Int64, strict=False))
    times = _from_numbers(numbers, hints, where)
    if date.n_unique() > 1 and ((times.ns.max() or 0) - (times.ns.min() or 0)) < NS["spreadsheet"] // 24:  # type: ignore[operator]
        advice = "If the time is the time of day, write it as 08:30:00, or name its unit, as in time_s."
        return times._replace(note=f"{where}: the dates differ, but only the time column is used. {advice}")
    return times


def _local(ns: pl.Series, hints: TimeHints) -> pl.Series:
    """From times that state no offset."""
    return zones.from_local(ns, hints.zone) if hints.zone and not hints.in_utc else ns


def could_be_serial(numbers: pl.Series) -> bool:
    """Whether they look like a spreadsheet's dates: days since 1899, within a few years of each other."""
    least, most = (float(end or 0) for end in (numbers.min(), numbers.max()))  # type: ignore[arg-type]
    return 33_000 < least <= most < min(least + 2000, 50_000)


def _from_numbers(column: pl.Series, hints: TimeHints, where: str) -> Times:
    sample = column.gather_every(len(column) // 1000 + 1).drop_nulls().cast(pl.Float64).abs().to_numpy()
    if not len(sample):
        return Times(pl.Series([None] * len(column), dtype=pl.Int64))
    typical, note = sorted(sample)[len(sample) // 2], None
    if not hints.unit and column.dtype == pl.Int64:
        for digits, spelling in (1e13, "%Y%m%d%H%M%S"), (1e11, "%Y%m%d%H%M"), (1e7, "%Y%m%d"):
            if 1.99 < typical / digits < 2.1 and (sample > 1.99 * digits).all():
                moments = column.cast(pl.String).str.to_datetime(spelling, time_unit="ns", strict=False)
                if moments.null_count() == column.null_count():
                    return Times(_local(moments.cast(pl.Int64), hints))
    if not hints.unit and could_be_serial(column):
        raise InputError(
            f"{where}: times such as {typical:g} could be a spreadsheet's dates or seconds from zero. "
            'Set demand.time_unit to "spreadsheet" or "s", or save the dates as text.'
        )
    unit = hints.unit or next((u for u in ("s", "ms", "us") if typical * NS[u] < 1e20), "ns")
    if not hints.unit and FROM_ZERO_S < typical < 5e8:
        note = f"{where}: times such as {typical:.0f} are taken as seconds. If they are not, set demand.time_unit."
    value = pl.first() - (SPREADSHEET_1970 if unit == "spreadsheet" else 0)
    grain = 10**6 if unit == "spreadsheet" else 1000 if typical * NS[unit] > 1e16 else 1  # all that a float holds
    whole = value.floor().cast(pl.Int64, strict=False) * NS[unit]
    if column.dtype == pl.Float64:
        whole += ((value - value.floor()) * NS[unit] / grain).round().cast(pl.Int64, strict=False) * grain
    limit = MOST_NS // NS[unit]
    ns = column.to_frame().select(pl.when(value.is_between(-limit, limit)).then(whole)).to_series()
    since_1970 = unit != "spreadsheet" and typical * NS[unit] > FROM_ZERO_S * 1e9
    return Times(ns if since_1970 else _local(ns, hints), 0, note)


def _from_text(column: pl.Series, hints: TimeHints, where: str) -> Times:
    runs = column.rle_id()  # logs repeat each second many times
    text = column.filter(runs.diff().fill_null(1) > 0)
    ns = pl.Series([None], dtype=pl.Int64).new_from_index(0, len(text))
    for spelling in _QUICK:
        if text.head(100).str.to_datetime(spelling, strict=False).is_not_null().any():
            moments = text.str.to_datetime(spelling, time_unit="us", strict=False, cache=False).cast(pl.Int64)
            unusable = (moments.abs() > MOST_NS // NS["us"]) | ~text.str.contains(r"\d{4}")
            ns = moments.set(unusable.fill_null(False), None) * NS["us"]
            ns = ns if spelling.endswith(("Z", "z")) else _local(ns, hints)
            break
    order = None
    if len(left := (ns.is_null() & text.is_not_null()).arg_true()):
        spelled, order = _spelled(text.gather(left), hints, where)
        ns = ns.scatter(left, spelled)
    first = ns.arg_min()
    offset_s = 0 if first is None else _parts(text[first : first + 1])["offset_s"][0]
    offsets_s = _stated_offsets_s(text).gather(runs) if hints.each_offset and not hints.zone else None
    return Times(ns.gather(runs), offset_s or 0, date_order=order, offsets_s=offsets_s)


def _stated_offsets_s(text: pl.Series) -> pl.Series:
    """Times that end alike have one offset, so one of each kind is parsed."""
    ending = text.str.extract(r"\d:\d\d.*([+-]\d.*)").fill_null("")
    samples = ending.is_first_distinct()
    return ending.replace_strict(ending.filter(samples), _parts(text.filter(samples))["offset_s"], default=0)


def _parts(text: pl.Series) -> pl.DataFrame:
    tidy = text.str.normalize("NFKC").str.to_lowercase().str.strip_chars("[] ")
    tidy = tidy.str.replace(r"^(\w{3} \w{3} +\d+) ([\d:]+(?: utc| gmt)?) (\d{4})$", "$1 $3 $2")  # as `date` prints
    parts = tidy.str.extract_groups(_SPELLING).struct.unnest()
    offset = (_whole("east_h") * 3600 + _whole("east_m") * 60) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    return parts.with_columns(offset_s=offset)


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)


def _spelled(text: pl.Series, hints: TimeHints, where: str) -> tuple[pl.Series, str | None]:
    def month(name: str) -> pl.Expr:
        return pl.col(name).str.slice(0, 3).replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)

    a, b, c = map(_whole, "abc")
    year_first = (pl.col("a").str.len_bytes() == 4) & (a > 0)
    parts = _parts(text).with_columns(text=text, swappable=~year_first & (a > 0) & (b > 0))
    unsure = parts.filter("swappable")
    order = hints.date_order
    if not order:
        days_first = unsure.filter(a > 12)["text"]
        months_first = unsure.filter(b > 12)["text"]
        order = "month-first" if len(months_first) else "day-first" if len(days_first) else None
        advice = 'Set demand.date_order to "day-first" or "month-first".'
        if len(days_first) and len(months_first):
            raise InputError(
                f"{where}: {days_first[0]!r} has the day first, and {months_first[0]!r} the month. {advice}"
            )
        if not order and len(open_ := unsure.filter(a != b)):
            raise Swappable(f"{where}: in {open_['text'][0]!r} the day and the month could be swapped. {advice}")
    month_first = month("a").is_not_null() | (pl.col("swappable") & (order == "month-first"))
    year = pl.when(year_first).then(a).when(c < 70).then(c + 2000).when(c < 100).then(c + 1900).otherwise(c)
    months = pl.when(month_first).then(pl.coalesce(month("a"), a)).otherwise(pl.coalesce(month("b"), b))
    day = pl.when(year_first).then(c).when(month_first).then(b).otherwise(a)
    midnight_s = pl.format("{}-{}-{}", year, months, day).str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64) * 86_400
    hour = (
        pl.when(pl.col("half").is_null())
        .then(_whole("hour"))
        .otherwise(_whole("hour") % 12 + 12 * (pl.col("half") == "pm"))
    )
    seconds = midnight_s + hour * 3600 + _whole("minute") * 60 + _whole("second") - pl.col("offset_s")
    fraction = pl.col("part").str.pad_end(9, "0").str.slice(0, 9).cast(pl.Int64, strict=False).fill_null(0)
    sound = (hour <= 24) & (_whole("minute") < 60) & (_whole("second") <= 60) & (seconds.abs() < 4e9)
    ns, stated = parts.select(
        ns=pl.when(sound & (_whole("east_h") < 24)).then(seconds * 10**9 + fraction),
        stated=pl.col("utc").is_not_null() | pl.col("sign").is_not_null(),
    )
    return ns.zip_with(stated, _local(ns, hints)), order
