"""Names that are probably one site's, spelled in two ways."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from emulator.support.errors import first_few

MOST_LISTED = 3


def lookalikes(names: Iterable[str], where: str) -> list[str]:
    """A warning, if some differ only in case, in Unicode form or by a final dot."""
    spellings = defaultdict(set)
    for name in names:
        spellings[unicodedata.normalize("NFKC", name).casefold().removesuffix(".")].add(name)
    alike = [" and ".join(map(ascii, sorted(group))) for group in spellings.values() if len(group) > 1]
    if not alike:
        return []
    return [
        f"{where}: these names differ only in case, Unicode form or a final dot: {first_few(alike, MOST_LISTED)}. "
        "Each can count as a site of its own. If they are one site, spell them alike."
    ]
