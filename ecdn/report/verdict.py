"""A study in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ecdn.report import tables
from ecdn.report.tables import Grid, rounded
from ecdn.runs.cautions import OFF_BUDGET
from ecdn.studies.series import Series, at, baseline_of, contenders, ratios_to_baseline, series_at
from ecdn.studies.statistics import Ratio, clear_by_holm
from ecdn.studies.study import Study
from ecdn.text import listed

MANY_TIMES = 2  # a ratio from which a percentage is hard to read


@dataclass(frozen=True)
class Point:
    """The comparison at one mix of varied values."""

    title: str
    values: dict[str, Any]
    assumed: dict[str, str]  # only what differs from the first point's
    series: list[Series]
    best: Series | None
    level: list[Series]  # those over which it has no clear lead
    answer: list[str]  # which is best, by how much, and at what cost
    verdicts: list[str]  # on each, against the baseline
    table: Grid
    events: Grid | None
    unfair: list[str]


def points(study: Study) -> list[Point]:
    records = study.record["points"]
    fields = [series_at(study, record["values"]) for record in records]
    ratios = {series: ratio for among in fields for series, ratio in ratios_to_baseline(among).items()}
    clear = _clear(ratios)
    all_level = _level_with_best(list(map(contenders, fields)), study.precision)
    found = []
    for record, among in zip(records, fields, strict=True):
        values = record["values"]
        known = {} if record is records[0] else records[0]["assumed"]
        title = ", ".join(f"{key} = {value}" for key, value in values.items())
        level = [series for series in all_level if series in among]
        during = at(study.events, values)
        point = Point(
            title=title,
            values=values,
            assumed={topic: text for topic, text in record["assumed"].items() if known.get(topic) != text},
            series=among,
            best=next(iter(contenders(among)), None),
            level=level,
            answer=list(_answer(among, level, study.precision)),
            verdicts=list(_verdicts(among, clear, study.precision)),
            table=tables.delays(among, on_trace=_on_trace(study)),
            events=tables.events(during, study) if len(during) else None,
            unfair=list(_unfair(among, title)),
        )
        found.append(point)
    return found


def _clear(ratios: dict[Series, Ratio]) -> dict[Series, bool]:
    return dict(zip(ratios, clear_by_holm([ratio.p_value for ratio in ratios.values()]), strict=True))


def _level_with_best(rankings: list[list[Series]], precision: float | None) -> list[Series]:
    """Those over which the first of their ranking has no clear lead."""
    ratios = {other: ratio for ranked in rankings for other in ranked[1:] if (ratio := ranked[0].against(other))}
    clear = _clear(ratios)
    return [
        other
        for other, ratio in ratios.items()
        if _within(ratio, precision) or not ratio.log_mean or (ratio.degrees and not clear[other])
    ]


def _answer(among: list[Series], level: list[Series], precision: float | None) -> Iterator[str]:
    if not (ranked := contenders(among)):
        if any(series.overloaded for series in among):
            yield "All that were compared are overloaded, so none is best. Add capacity or budget."
        return
    best, *others = ranked
    if len(among) == 1:
        yield f"{best.name} gives {delay_and_cost(best)}."
        return
    left_out = [each.name for each in among if each.has_foresight and each not in ranked and not each.overloaded]
    yield f"{best.name} has the least delay{' without foresight' * bool(left_out)}: {delay_and_cost(best)}."
    equal = [other for other in level if (ratio := best.against(other)) and _within(ratio, precision)]
    if equal:
        yield f"It is about equal to {listed([other.name for other in equal])}."
    if unclear := [other.name for other in level if other not in equal]:
        yield f"It has no clear lead over {listed(unclear)}."
    behind = next((other for other in others if other not in level), None)
    if behind and (ratio := best.against(behind)):
        yield f"{verdict('It', behind.name, ratio, clear=True, precision=None)} {behind.name} costs {_cost(behind)}."
    if overloaded := [series.name for series in among if series.overloaded]:
        yield f"{listed(overloaded)} {'are' if len(overloaded) > 1 else 'is'} overloaded."


def delay_and_cost(series: Series) -> str:
    p95 = rounded(series.mean("delay_p95_s"))
    return f"a mean of {rounded(series.delay_s)} s and a p95 of {p95} s, for {_cost(series)}"


def _cost(series: Series) -> str:
    with_bytes = " with the bytes sent" * (series.cost_usd > series.rent_usd)
    return f"${rounded(series.cost_usd)} a day{with_bytes}"


def _verdicts(among: list[Series], clear: dict[Series, bool], precision: float | None) -> Iterator[str]:
    base, ratios = baseline_of(among), ratios_to_baseline(among)
    for series in among:
        if series.overloaded:
            seeds = f" on {series.overloaded} of {len(series.runs)} seeds" * (len(series.runs) > 1)
            yield f"{series.name} is overloaded{seeds}: its queues grow for hours, so it is given no percentage."
        elif base and base.overloaded:
            yield f"{series.name} keeps up with the load, at {rounded(series.delay_s)} s, and {base.name} does not."
        elif base and series in ratios:
            yield verdict(series.name, base.name, ratios[series], clear[series], precision)


def verdict(name: str, other: str, ratio: Ratio, clear: bool, precision: float | None) -> str:
    """`clear` says that the difference is beyond chance, given how many were looked at."""
    value, low, high = ratio.estimate
    assert value
    if not (ratio.log_mean or ratio.log_spread):
        return f"{name} and {other} give the same delay."
    change = f"is {abs(value - 1) * 100:.1f} % {'faster' if value < 1 else 'slower'} than {other}"
    if value >= MANY_TIMES:
        change = f"takes {rounded(value)} times as long as {other}"
    if low is None or high is None:
        return f"{name} {change} on this one seed, which gives no interval."
    signed = f"{(low - 1) * 100:+.1f} to {(high - 1) * 100:+.1f} %"
    if _within(ratio, precision):
        return f"{name} and {other} are about equal ({signed})."
    if not clear:
        among_many = "" if low <= 1 <= high else ", given the number of comparisons"
        advice = "ask for a finer precision" if precision else "try more seeds"
        return f"{name} and {other}: no clear difference ({signed}){among_many}; {advice}."
    if value >= MANY_TIMES:
        return f"{name} {change} ({rounded(low)} to {rounded(high)})."
    less, more = sorted(abs(end - 1) * 100 for end in (low, high))
    return f"{name} {change} ({less:.1f} to {more:.1f})."


def _within(ratio: Ratio, percent: float | None) -> bool:
    _, low, high = ratio.estimate
    return bool(percent and low and high and 1 - percent / 100 <= low <= high <= 1 + percent / 100)


def _unfair(among: list[Series], title: str) -> Iterator[str]:
    base = baseline_of(among)
    for series in among:
        if not base or "none" in (series.pair[0], base.pair[0]):
            continue
        if abs(series.rent_usd - base.rent_usd) > OFF_BUDGET * max(series.rent_usd, base.rent_usd):
            spends = f"{series.name} spends ${rounded(series.rent_usd)} a day and {base.name} ${rounded(base.rent_usd)}"
            yield f"{spends}{f' with {title}' if title else ''}: an unfair comparison."


def method(study: Study) -> str:
    seeds = len({run["seed"] for run in study.record["runs"]})
    text = "Figures are of one seed."
    if seeds > 1:
        text = f"Means of {seeds} seeds, with 95 % intervals. Percentages are from ratios paired by seed, "
        text += "and a difference is called only if it stands after allowing for the number of comparisons."
    if study.precision and study.first_batch:
        text += f" The first {len(study.first_batch)} seeds set how many a precision of {study.precision:g} % needs."
    text += " Alone is the delay with no other traffic, as in the paper."
    if study.runs["origin_gb_per_day"].is_not_null().any():
        text += " Origin GB is all that leaves the origin in a day, pushes included."
    if (study.runs["fairness"] < tables.EVEN).any():
        text += " Fairness is 1 if all areas have the same mean delay."
    return text


def limits(study: Study) -> list[str]:
    """What the intervals do not cover."""
    found = []
    if study.runs["seed"].n_unique() == 1:
        found.append("One seed gives no interval, and another could change the order.")
    if _on_trace(study):
        found.append(
            "Seeds do not vary a trace's requests, so intervals cover layout and channel only. "
            "With two weeks or more, the range by week shows how much the trace itself varies."
        )
    return found


def _on_trace(study: Study) -> bool:
    return any("demand.trace" in point["world"] for point in study.record["points"])


def has_own_sites(study: Study) -> bool:
    return bool(study.record["points"][0]["world"].keys() & {"network.sites", "network.sites_from_trace"})


def best_rentals(study: Study, point: Point) -> tuple[str, Grid] | None:
    """A title and a table, where the cells are the user's own sites."""
    if not (point.best and has_own_sites(study)):
        return None
    return f"What {point.best.name}, with the least delay, rents where", tables.rentals(point.best.rows(study.cells))


def as_json(study: Study, found: list[Point]) -> dict[str, Any]:
    first = found[0].assumed
    by_values = [
        {"values": point.values, "assumed": first | point.assumed, "answer": point.answer, "verdicts": point.verdicts}
        for point in found
    ]
    return {"runs": study.runs.to_dicts(), "summary": study.summary.to_dicts(), "assumed": first, "points": by_values}
