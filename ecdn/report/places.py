"""Figures by area and by site."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import PercentFormatter

from ecdn.report.cell_map import Panel, cell_map
from ecdn.report.over_time import first_seed
from ecdn.report.spread import Shown
from ecdn.report.style import Drawn, canvas, fit_scale, rows, short
from ecdn.studies.study import Study

MOST_BARS = 20


def area_p95(study: Study, shown: Shown) -> Iterator[Drawn]:
    """Nothing for one area, or for a study from before that figure."""
    tables = {look: series.rows(study.areas) for series, look in shown.items()}
    if not all("delay_p95_s" in areas and areas["area"].n_unique() > 1 for areas in tables.values()):
        return
    p95_s = {look: np.sort(areas["delay_p95_s"].drop_nulls()) for look, areas in tables.items()}
    figure, axes = canvas("An area's p95 delay (s)", "Areas at or under it", list(p95_s))
    for place, (look, own_s) in enumerate(p95_s.items()):
        marks = ((np.arange(4) + (place + 0.5) / len(p95_s)) / 4 * len(own_s)).astype(int)
        if len(own_s):
            share = np.linspace(0, 1, len(own_s) + 1)
            axes.plot(np.r_[own_s[0], own_s], share, drawstyle="steps-post", markevery=marks, **look.line)
    fit_scale(axes, "x", np.concatenate(list(p95_s.values())), from_zero=False)
    axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    yield Drawn("delay-by-area", "How evenly areas are served", "All seeds together. Steeper is fairer.", figure)


def leases(study: Study, shown: Shown, named: bool) -> Iterator[Drawn]:
    """A map where the cells have positions, and bars where they have names or no positions."""
    seed = first_seed(shown)
    panels = [
        Panel(look, *(series.rows(table, seed=seed) for table in (study.areas, study.cells, study.macros)))
        for series, look in shown.items()
    ]
    panels = [panel for panel in panels if len(panel.cells)]
    placed = panels[0].areas["x_m"].is_not_null().any()
    if placed:
        on_map = [
            panel._replace(cells=panel.cells.drop_nulls("x_m")) for panel in panels
        ]  # an added parent has no place
        figure, legend = cell_map(on_map, named)
        yield Drawn("map", "Leases and delay by place", f"Seed {seed}. {legend}", figure)
    if (named or not placed) and len(panels[0].cells) > 1:
        yield _bars(panels, seed)


def _bars(panels: list[Panel], seed: int) -> Drawn:
    cells = panels[0].cells
    largest = np.argsort(-cells["lease_gb"].to_numpy(), kind="stable")[:MOST_BARS]
    figure, axes = rows("Mean lease (GB)", [short(name) for name in cells["name"].gather(largest)])
    bars = []
    for place, panel in enumerate(panels):
        aside = (place - (len(panels) - 1) / 2) * 0.4
        look = {"color": panel.look.colour, "hatch": "////" * place, "edgecolor": "white", "linewidth": 0}
        bars.append(axes.barh(np.arange(len(largest)) + aside, panel.cells["lease_gb"].gather(largest), 0.38, **look))
    figure.legend(bars, [panel.look.label for panel in panels], loc="outside lower center", ncols=2)
    some = f" The {MOST_BARS} largest of {len(cells)}." * (len(cells) > MOST_BARS)
    return Drawn("leases", "Leases by site", f"Seed {seed}.{some}", figure)
