"""The figures of one mix of varied values."""

from collections.abc import Iterator, Mapping

from ecdn.report import over_time, places, playback, spread
from ecdn.report.style import Drawn, Look
from ecdn.report.verdict import Point, has_own_sites
from ecdn.studies.series import Pair, baseline_of, gaps_to_baseline, pair_name
from ecdn.studies.study import Study


def looks_of(study: Study) -> dict[Pair, Look]:
    """Colour and marker are the policy's, and dashes the rule's. With one of either, all three tell the other apart."""
    pairs = list(dict.fromkeys((run["policy"], run["rule"]) for run in study.record["runs"]))
    policies, rules = (list(dict.fromkeys(names)) for names in zip(*pairs, strict=True))
    looks = {}
    for place, (policy, rule) in enumerate(pairs):
        both = len(policies) > 1 and len(rules) > 1
        colour, dashes = (policies.index(policy), rules.index(rule)) if both else (place, place)
        keys = Look.of(policy, colour, dashes=0), Look.of(rule, 0, dashes)._replace(colour="black", marker="")
        look = Look.of(pair_name(study, policy, rule), colour, dashes)
        looks[policy, rule] = look._replace(keys=keys) if both else look
    return looks


class Figures:
    def __init__(self, study: Study, point: Point, looks: Mapping[Pair, Look]) -> None:
        self.study, self.point = study, point
        self.shown = {series: looks[series.pair] for series in point.series if series.delay_s}

    def all(self) -> Iterator[Drawn]:
        """Those that apply."""
        study = self.study
        shown = self.shown
        base = baseline_of(self.point.series)
        if not shown:
            return
        if base in shown and gaps_to_baseline(list(shown)):
            yield spread.difference(shown, base)
        elif len(shown) > 1:
            yield spread.means(shown)
        yield from playback.one_viewer(study, shown)
        if self.point.events:
            yield over_time.delay_by_day(study, shown)
        yield spread.cdf(study, shown)
        yield spread.tails(study, shown)
        yield spread.split(shown)
        yield over_time.delay_by_hour(study, shown)
        yield from over_time.timeline(study, shown)
        yield from over_time.load_by_hour(study, shown)
        yield from places.area_p95(study, shown)
        first_two = [each for each in dict.fromkeys([self.point.best, base, *shown]) if each in shown][:2]
        yield from places.leases(study, {each: shown[each] for each in first_two}, has_own_sites(study))
        if any(series.rent_usd for series in shown):
            yield over_time.spend(study, shown)
        yield from over_time.backlog(study, shown)
