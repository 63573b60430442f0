"""A study's warnings: each kind once, with the runs that gave it."""

import re
from collections import Counter, defaultdict
from typing import Any

from ecdn.report.verdict import Point
from ecdn.studies.series import pair_name
from ecdn.studies.study import Study


def merged(study: Study, points: list[Point]) -> list[str]:
    kinds: dict[tuple[str, int], list[tuple[dict[str, Any], str]]] = defaultdict(list)
    for run in study.runs.iter_rows(named=True):
        in_this_run: Counter[str] = Counter()
        for text in run["warnings"]:
            kind = re.sub(r"\(.*?\) ?|\d[\d.,]*", "", text)  # the words, without the figures
            in_this_run[kind] += 1
            kinds[kind, in_this_run[kind]].append((run, text))
    lines = [_once(study, given) for given in kinds.values()] + [line for point in points for line in point.unfair]
    if study.missing:
        lines.insert(0, f"{study.missing} of {len(study.record['runs'])} runs failed or are not made yet.")
    return lines + study.record.get("advice", [])


def _once(study: Study, given: list[tuple[dict[str, Any], str]]) -> str:
    worst, text = max(given, key=lambda one: _first_figure(one[1]))
    alike = len({text for _, text in given}) == 1
    if alike and len(given) == len(study.runs):
        return text
    names = list(dict.fromkeys(pair_name(study, run["policy"], run["rule"]) for run, _ in given))
    where = f"{len(given)} of {len(study.runs)} runs: {', '.join(names)}"
    if len(given) == len(study.runs):
        where = f"all {len(given)} runs"
    if not alike:
        where += f"; the figures are of {pair_name(study, worst['policy'], worst['rule'])}, seed {worst['seed']}"
        where += "".join(f", {key} = {worst[key]}" for key in study.varied)
    return f"{text} [{where}]"


def _first_figure(text: str) -> float:
    """How far off, or how often: the larger, the worse."""
    return float(match[1]) if (match := re.search(r"(\d+\.?\d*) (%|of)", text)) else 0.0
