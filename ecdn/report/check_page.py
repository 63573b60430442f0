"""The page and the table of `ecdn check`."""

from pathlib import Path
from typing import Any

import polars as pl

from ecdn.report.page import saved, write_html
from ecdn.report.style import Drawn, Look, canvas, fit_scale, styled
from ecdn.report.tables import checked_sites

MOST_CURVES = 12


def write_page(folder: Path, found: dict[str, Any], sites: pl.DataFrame, curves: pl.DataFrame) -> None:
    with styled():
        drawn = _curves(sites, curves)
        svg = saved(drawn, folder)
    write_html(folder / "report.html", "check.html", **found, table=checked_sites(sites), drawn=drawn, svg=svg)


def _curves(sites: pl.DataFrame, curves: pl.DataFrame) -> Drawn:
    shown = sites.filter(pl.col("lease_gb") > 0).top_k(MOST_CURVES, by="lease_gb").sort("site")
    looks = [Look.of(site, place, place) for place, site in enumerate(shown["site"])]
    figure, axes = canvas("Cache size (GB)", "Misses (%)", looks)
    for look, site in zip(looks, shown.iter_rows(named=True), strict=True):
        own = curves.filter(site=site["site"])
        axes.plot(own["lease_gb"], own["miss_ratio"] * 100, **look.line)
        if site["logged_hit_ratio"] is not None:
            ring = {"markersize": 8, "markerfacecolor": "none", "color": look.colour}
            axes.plot(site["lease_gb"], (1 - site["logged_hit_ratio"]) * 100, "o", **ring)
    fit_scale(axes, "x", curves["lease_gb"])
    axes.set_ylim(bottom=0)
    caption = "Each ring is what that site's log shows at its size. curves.csv has every site."
    return Drawn("curves", "Misses against the size of each cache", caption, figure)
