"""What all the varied values come to together."""

from collections.abc import Iterator
from typing import NamedTuple

from ecdn.report import tables
from ecdn.report.tables import Grid
from ecdn.report.verdict import Point, delay_and_cost
from ecdn.studies.entrants import Entrant, contenders
from ecdn.studies.study import Study
from ecdn.text import listed

NEARLY_AS_FAST = 0.05


class Sweep(NamedTuple):
    answer: list[str]
    table: Grid  # of all values
    chosen: Point  # the one to look at first


def is_budget(key: str) -> bool:
    return key.startswith("market.budget_")


def overview(study: Study, points: list[Point]) -> Sweep | None:
    everyone = [entrant for point in points for entrant in point.entrants]
    if len(points) < 2 or not everyone:
        return None
    header, rows = tables.delays(everyone, on_trace=False)
    rows = [[*map(str, entrant.values.values()), *row] for entrant, row in zip(everyone, rows, strict=True)]
    point_of = {entrant: point for point in points for entrant in point.entrants}
    answer, chosen = list(_winners(points)), everyone[0]
    if all(map(is_budget, study.varied)) and (ranked := contenders(everyone)):
        near = [entrant for entrant in ranked if entrant.delay_s <= (1 + NEARLY_AS_FAST) * ranked[0].delay_s]
        chosen = min(near, key=lambda entrant: entrant.cost_usd)
        answer = [*_on_budgets(ranked, chosen, point_of), *answer]
    elif point_of[chosen].answer:
        answer.append(f"With {point_of[chosen].title}, {' '.join(point_of[chosen].answer)}")
    return Sweep(answer, ([*study.varied, *header], rows), point_of[chosen])


def _on_budgets(ranked: list[Entrant], chosen: Entrant, point_of: dict[Entrant, Point]) -> Iterator[str]:
    def described(entrant: Entrant) -> str:
        return f"{entrant.name} with {point_of[entrant].title}: {delay_and_cost(entrant)}."

    if chosen is ranked[0]:
        yield f"The least delay is under {described(chosen)}"
    else:
        yield f"The cheapest way to come within {NEARLY_AS_FAST * 100:.0f} % of the least delay is {described(chosen)}"
        yield f"The least delay is under {described(ranked[0])}"
    if any(entrant.cost_usd > entrant.rent_usd for entrant in ranked):
        yield f"The least total cost is under {described(min(ranked, key=lambda entrant: entrant.cost_usd))}"


def _winners(points: list[Point]) -> Iterator[str]:
    wins: dict[str, list[Point]] = {}
    overloads: dict[str, list[Point]] = {}
    for point in points:
        if point.best and len(point.entrants) > 1:
            wins.setdefault(point.best.name, []).append(point)
        for entrant in point.entrants:
            if entrant.overloaded:
                overloads.setdefault(entrant.name, []).append(point)
    for name, won in wins.items():
        unclear = sum(bool(point.level) for point in won)
        lead = f" Its lead is not clear at {unclear} of those." * bool(unclear)
        yield f"{name} has the least mean delay {_where(won, points)}.{lead}"
    for name, failed in overloads.items():
        yield f"{name} is overloaded {_where(failed, points)}."
    if not wins and not all(map(is_budget, points[0].values)) and (bests := [p.best for p in points if p.best]):
        best = min(bests, key=lambda entrant: entrant.delay_s)
        title = next(point.title for point in points if point.best is best)
        yield f"The least delay is with {title}: {delay_and_cost(best)}."


def _where(some: list[Point], points: list[Point]) -> str:
    if len(some) == len(points):
        return "at every value"
    if len(keys := list(some[0].values)) > 1:
        return "with " + "; ".join(point.title for point in some)
    return f"with {keys[0]} = {listed([str(point.values[keys[0]]) for point in some])}"
