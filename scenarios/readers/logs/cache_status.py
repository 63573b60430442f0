"""What a log says its own cache did with a request."""

import re

import polars as pl

UNKNOWN, MISS, HIT, NOT_CACHEABLE, EXPIRED = -1, 0, 1, 2, 3  # the last waited for a refresh of a kept file
_FROM_CACHE = r"(?<!shield)hit|stale$|updating|^(1|true|yes)$"
_NOT_CACHEABLE = r"dynamic|pass|uncacheable"
_EXPIRED = r"expired|revalidated|(?<!client_)refresh|ref_fail"
# RFC 9211's Cache-Status header. Its other parameters are free text, and its key often holds the URL.
_STANDARD = r"; *(hit(?![\w-]|=\?0)|fwd=[\w-]+)"


def codes(frame: pl.DataFrame) -> pl.Series:
    """From the columns `cache`, and any `cacheable` or `lookup`."""
    status = frame["cache"].cast(pl.String)
    coded = status.replace_strict({word: _code(word) for word in status.unique()}, return_dtype=pl.Int8)
    if "lookup" in frame:  # such a log leaves out what is false
        coded = coded.replace(UNKNOWN, MISS)
    if "cacheable" in frame:
        coded = coded.set(frame["cacheable"].str.to_lowercase().is_in(["0", "false"]).fill_null(False), NOT_CACHEABLE)
    return coded.alias("cache")


def _code(word: str | None) -> int:
    word = (word or "").lower()
    if verdicts := re.findall(_STANDARD, word):
        return _standard_code(verdicts[-1])
    nearest = word.rpartition(",")[2].strip()  # of a chain of caches, the client's is the last
    if nearest in ("", "-"):
        return UNKNOWN
    if re.search(_EXPIRED, nearest):
        return EXPIRED
    if re.search(_FROM_CACHE, nearest):
        return HIT
    return NOT_CACHEABLE if re.search(_NOT_CACHEABLE, nearest) else MISS


def _standard_code(verdict: str) -> int:
    if verdict == "hit":
        return HIT
    if verdict.startswith("fwd=stale"):
        return EXPIRED
    return NOT_CACHEABLE if verdict.startswith("fwd=bypass") else MISS
