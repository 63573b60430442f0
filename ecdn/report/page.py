"""report.html: one file, with its figures inside and no scripts. Beside it go the PDFs and table.tex."""

import base64
import io
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from ecdn.report import study_warnings, sweep, verdict
from ecdn.report.gallery import NAMES, Gallery
from ecdn.report.latex import tabular, with_ratios
from ecdn.report.style import Drawn, styled
from ecdn.report.tables import title_of
from ecdn.studies.study import Study
from ecdn.text import printable
from ecdn.writing import write_whole


def write_report(study: Study, folder: Path) -> Path:
    points = verdict.points(study)
    swept = sweep.overview(study, points)
    (figures := folder / "figures").mkdir(exist_ok=True)
    for stale in figures.glob("*.pdf"):
        if NAMES.fullmatch(stale.stem):
            stale.unlink()
    with styled():
        gallery = Gallery.of(study, points, swept)
        svg = {drawn.name: saved(drawn, figures) for drawn in gallery.all()}
    names = len(study.varied) + 1 if swept else 1
    table = tabular(with_ratios((swept or points[0]).table, names, study, points), names)
    write_whole(folder / "table.tex", lambda file: file.write(table.encode()))
    write_html(
        folder / "report.html",
        "page.html",
        record=study.record,
        subject=title_of(study.lead) if study.metrics else "Request delay",
        points=points,
        rentals=[verdict.best_rentals(study, point) for point in points],
        sweep=swept,
        names=names,
        method=verdict.method(study),
        warnings=study_warnings.merged(study, points) + verdict.limits(study),
        gallery=gallery,
        svg=svg,
    )
    return folder / "report.html"


def write_html(path: Path, template: str, **values: Any) -> None:
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    page = templates.get_template(template).render(values)
    write_whole(path, lambda file: file.write(printable(page).encode()))


def saved(drawn: Drawn, folder: Path) -> str:
    """Writes the PDF, and returns the SVG in base 64."""
    svg = io.BytesIO()
    drawn.figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    drawn.figure.set_layout_engine("none")  # laid out once is enough
    as_pdf = partial(drawn.figure.savefig, format="pdf", dpi=300, metadata={"CreationDate": None})
    write_whole(folder / f"{drawn.name}.pdf", as_pdf)
    return base64.b64encode(svg.getvalue()).decode()
