"""All of a study's figures, and their names."""

import re
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ecdn.report import sweep, verdict
from ecdn.report.curves import curves
from ecdn.report.figures import Figures, looks_of
from ecdn.report.style import Drawn, styled
from ecdn.report.sweep import Sweep
from ecdn.report.verdict import Point
from ecdn.studies.study import Study

MOST_POINTS = 12  # that get figures of their own: each takes a few seconds
NAMES = re.compile(
    r"(difference|delay-(means|cdf|tails|split|by-hour|by-day|by-area)|load-by-hour|map|leases|timeline|viewer|"
    r"(spend|backlog)-by-day)(-\d+)?|sweep-\d+(-p95|-metric-\d+)?"
)


class Gallery(NamedTuple):
    curves: list[Drawn]
    by_point: list[list[Drawn]]

    @classmethod
    def of(cls, study: Study, points: list[Point], swept: Sweep | None) -> "Gallery":
        """Call it within `styled()`. Past the first mix of varied values, a figure's name ends in the mix's number."""
        looks, by_point = looks_of(study), []
        spaced = np.linspace(0, len(points) - 1, MOST_POINTS).round()
        for index, point in enumerate(points):
            wanted = index in spaced or (swept and point is swept.chosen)
            own = Figures(study, point, looks).all() if wanted else ()
            ending = f"-{index + 1}" if index else ""
            by_point.append([drawn._replace(name=drawn.name + ending) for drawn in own])
        return cls(list(curves(study, points, swept.chosen, looks)) if swept else [], by_point)

    def all(self) -> list[Drawn]:
        return [*self.curves, *(drawn for own in self.by_point for drawn in own)]


def to_restyle(study: Study) -> dict[str, Figure]:
    points = verdict.points(study)
    with styled():
        figures = {drawn.name: drawn.figure for drawn in Gallery.of(study, points, sweep.overview(study, points)).all()}
        for figure in figures.values():
            figure.draw_without_rendering()  # ticks are made as they are first drawn, and must get our settings
    return figures
