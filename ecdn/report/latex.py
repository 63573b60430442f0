"""table.tex: a `tabular` in the style of booktabs."""

import re

from ecdn.report.tables import Grid
from ecdn.text import printable

ESCAPED = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would belong to the line break before it
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
    "\n": " ",
}
BEYOND_PDFLATEX = re.compile(r"[^ -~À-ÏÑ-Ýß-ïñ-ýÿ]")
LEFT_OUT = {"By week", "Alone", "p99", "Logged hits"}  # so that it fits a page
TITLES = {"p95": "p95, s", "Origin GB": "Origin, GB a day", "$ a day": "Rent, $ a day"}


def escaped(text: str) -> str:
    """A character that pdfLaTeX would stop at is spelled as its code point."""
    text = "".join(ESCAPED.get(character, character) for character in printable(text))
    return BEYOND_PDFLATEX.sub(lambda match: f"{{[}}U+{ord(match[0]):04X}]", text)


def tabular(content: Grid, names: int) -> str:
    """The first `names` columns are text."""
    header, rows = content
    kept = [index for index, title in enumerate(header) if title not in LEFT_OUT]

    def line(cells: list[str]) -> str:
        return " & ".join(escaped(cells[index]) for index in kept) + r" \\"

    lines = [
        r"% Needs \usepackage{booktabs}. Means over seeds; the mean delay has its 95 % interval.",
        r"\begin{tabular}{" + "l" * names + "r" * (len(kept) - names) + "}",
        r"\toprule",
        line([TITLES.get(title, title) for title in header]),
        r"\midrule",
        *map(line, rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
