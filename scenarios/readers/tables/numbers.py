"""Numbers as people and spreadsheets write them."""

import polars as pl

from emulator.support.errors import InputError

BYTES_IN = {"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_FACTORS = {unit: float(size) for unit, size in BYTES_IN.items()}
_FACTORS |= {"byte": 1.0, "bytes": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_MISSING = ["-", "na", "n/a", "#n/a", "nan", "null", "none"]


def is_missing(column: pl.Series) -> pl.Series:
    if column.dtype != pl.String:
        return column.cast(pl.Float64).fill_nan(None).is_null()
    return column.str.to_lowercase().is_in(_MISSING).fill_null(True)


def to_numbers(column: pl.Series, lone_mark: str | None, where: str) -> pl.Series:
    """Int64 if all are whole, else Float64, with null for what is no finite number.

    `lone_mark` settles a column like 1,234 that nothing in it settles: "thousands", "decimal", "whole" where
    1.234 has no fraction either, "small" where no value reaches a thousand, or None to refuse.
    """
    if column.dtype == pl.String:
        whole = column.cast(pl.Int64, strict=False)
        if not whole.has_nulls() or is_missing(column.filter(whole.is_null())).all():
            return whole
        column = _ungrouped(column, lone_mark, where)
        whole = column.cast(pl.Int64, strict=False)
        if whole.null_count() == column.cast(pl.Float64, strict=False).null_count():
            return whole
    elif column.dtype.is_integer():
        return column.cast(pl.Int64, strict=False)
    real = column.cast(pl.Float64, strict=False)
    return real.set(~real.is_finite().fill_null(True), None)


def in_bytes(text: pl.Series, scale: float, lone_mark: str | None, where: str) -> pl.Series:
    """Sizes such as 2 MB become plain numbers, in units of `scale` bytes as the column's others are."""
    unparsed = text.filter(text.cast(pl.Int64, strict=False).is_null())
    if not unparsed.str.contains(r"\d\s*[A-Za-z]+$").any():
        return text
    number, unit = text.str.extract_groups(r"^(.*\d)\s*([A-Za-z]+)$").struct.unnest()
    factor = unit.str.to_lowercase().replace_strict(_FACTORS, default=None, return_dtype=pl.Float64)
    counted, measured = factor == 1, factor > 1
    amount = to_numbers(number.set(~measured.fill_null(False), None), lone_mark, where).cast(pl.Float64)
    amount = amount.fill_null(to_numbers(number.set(~counted.fill_null(False), None), "whole", where))
    size = (amount * factor).round()
    spelled = size.cast(pl.Int64, strict=False).cast(pl.String) if scale == 1 else (size / scale).cast(pl.String)
    return spelled.fill_null(text).alias(text.name)


def lone_mark_for(separator: str) -> str | None:
    """Semicolons are used where the comma is the decimal mark, and commas where it is not."""
    return {";": "decimal", ",": "thousands"}.get(separator)


def _ungrouped(text: pl.Series, lone_mark: str | None, where: str) -> pl.Series:
    if text.str.contains(r"[^\d.eE+-]|[^\x00-\x7f]|\d-$").any():
        text = text.str.normalize("NFKC").str.replace("−", "-").str.replace_all(r"^[$]\s*|\s*(°|USD)$", "")
        text = text.str.replace(r"^\((.*)\)$|^([\d.,]+)-$", "-$1$2")
        spaced = text.str.contains(r"^-?\d{1,3}([ '’]\d{3})+([.,]\d+)?$")
        text = text.str.replace_all("[ '’]", "").zip_with(spaced.fill_null(False), text)
    numbers = text.filter(text.str.contains(r"^[+-]?[\d.,]+([eE][+-]?\d+)?$"))
    for mark, other in (",", "."), (".", ","):
        marked = numbers.filter(numbers.str.contains(mark, literal=True))
        if not len(marked) or not marked.str.contains(rf"^[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?$").all():
            continue
        other_is_decimal = numbers.str.contains(other, literal=True).any() and (mark == "," or lone_mark != "small")
        grouped = marked.str.contains(rf"[{mark}].*[.,]").any() or other_is_decimal
        if not grouped and mark == "," and lone_mark is None:
            raise InputError(f"{where}: {marked[0]} could have a decimal or a thousands comma. Write it with neither.")
        # A count of bytes has no fraction, unless every one was printed with .000.
        counts = lone_mark == "whole" and not (len(marked) == len(numbers) and marked.str.ends_with(".000").all())
        if grouped or counts or (mark == "," and lone_mark == "thousands"):
            text = text.str.replace_all(mark, "", literal=True)
            break
    return text.str.replace(",", ".", literal=True)
