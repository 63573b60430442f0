"""Common and Combined Log Format, with or without a virtual host in front and further fields behind."""

import re
from collections.abc import Iterator

import polars as pl

from scenarios.readers.tables.lines import line_frames
from scenarios.readers.tables.source import Source

NAME = "Common Log Format"
FIELDS = {
    "time": "%t",
    "host": "%v",
    "file": "%r",
    "client": "%h",
    "method": "%r",
    "status": "%>s",
    "bytes": "%b",
    "cache": "a word such as HIT after %b",
}
_TRAILING = {  # fields that are often added at a line's end
    "cache": r'[ ="](HIT|MISS|EXPIRED|STALE|UPDATING|REVALIDATED|BYPASS|hit|miss|pass|TCP_[A-Z_]+)(?:[ ":]|$)',
    "host": r' (?:http_|v)?host="?([\w.:-]+)',
}
_REFERRER_AND_AGENT = r'^"(?:-?|[^"]*://[^"]*)" "[^"]*"'  # the client's own text, which says nothing of the server
_DOMAIN = r"[\w-]+(?:\.[\w-]+)*\.[A-Za-z]+"
_ADDRESS = r"\d+\.\d+\.\d+\.\d+(?::\d+)?|\[?[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*(?:\]:\d+|\])?"
_HOST = r"[\w.-]*[A-Za-z_][\w.-]*(?::\d+)?|[\d.]+:\d+"


def recognises(source: Source) -> bool:
    start = r'^[^"]*(?:"[^"]*"[^"]*)*?(?<!\S)\[[^\]]*\d\d:\d\d[^\]]*\] "(?!")'
    return any(re.search(start, line[:2000]) for line in source.first_lines)


def frames(source: Source) -> Iterator[pl.DataFrame]:
    ends = _added_fields(source)
    trailing = {name: form for name, form in _TRAILING.items() if any(re.search(form, end) for end in ends)}
    return line_frames(source, lambda lines: _parse(lines, trailing))


def _added_fields(source: Source) -> list[str]:
    """What each of the first lines has after its size, but for the referrer and the agent."""
    replies = (line.partition(" HTTP/")[2].split(" ", 3) for line in source.first_lines)
    return [" " + re.sub(_REFERRER_AND_AGENT, "", reply[3]) for reply in replies if reply[3:]]


def doubts(source: Source) -> list[str]:
    """What the first lines suggest of a format that only looks like the usual one."""
    lines = [line for line in source.first_lines if " HTTP/" in line]
    found = []
    if lines and all(re.search(r' HTTP/[\d.]+" \d{3} \d+ \d+( |$)', line) for line in lines):
        found.append(f"{source.name}: two whole numbers follow the status. The first is taken as the size.")
    forwarded = {match[1] for line in lines if (match := re.search(rf'" "({_ADDRESS})[",]', line))}
    if len(forwarded) > len({line.split()[0] for line in lines}):
        found.append(
            f"{source.name}: the first field is taken as the client, but looks like a load balancer. "
            "Log X-Forwarded-For there, or different clients' ranges are joined and they share one area."
        )
    ends = _added_fields(source)
    domains = sorted({match[1] for end in ends if (match := re.search(rf' "?({_DOMAIN})"?(?: |$)', end))})
    host_at_end = any(re.search(_TRAILING["host"], end) for end in ends)
    client_alone = all(line.split()[1:2] == ["-"] for line in lines)
    if len(domains) > 1 and client_alone and not host_at_end:
        found.append(
            f"{source.name}: lines end in names such as {domains[0]} and {domains[1]}, which are not used. If those "
            "are hosts, their files of one path count as one: put the host first, or write it as host=NAME."
        )
    return found


def address(client: pl.Series) -> pl.Series:
    """The first of a list of proxies, without its port."""
    if client.str.contains(",", literal=True).any():
        client = _cut(client, ",")[0].alias(client.name)
    if client.str.contains(":", literal=True).any():
        client = client.str.replace(r"^([\d.]+|\[.*\]):\d+$", "$1").str.strip_chars("[]")
    return client


def _cut(text: pl.Series, mark: str, pieces: int = 2) -> list[pl.Series]:
    return text.str.splitn(mark, pieces).struct.unnest().get_columns()


def _parse(lines: pl.DataFrame, trailing: dict[str, str]) -> pl.DataFrame:
    """Cutting at fixed marks is several times quicker than one regular expression for the line."""
    text = lines["text"]
    start, request, reply = _cut(text, '"', 3)
    has_stray_quotes = request.str.ends_with("\\").any() or not start.str.ends_with("] ").all()
    if has_stray_quotes:  # in the URL, or before the time
        start, rest = _cut(text.str.replace_all('\\"', "%22", literal=True), '] "')
        start = start + "] "
        request, reply = _cut(rest, '"')
    method, target, rest = _cut(request, " ", 3)
    if len(spaced := (~rest.str.starts_with("HTTP/")).arg_true()):
        target = target.scatter(spaced, (target[spaced] + " " + rest[spaced]).str.replace(r" HTTP/[\d.]+$", ""))
    _, status, size, more = _cut(reply, " ", 4)
    before, time = _cut(start, "[")
    if time.str.contains("[", literal=True).any():  # an IPv6 address in brackets
        before, time = start.str.extract_groups(r"^(.*)\[(.*)$").struct.unnest()
    client, host = _who(before)
    added = " " + more.str.replace(_REFERRER_AND_AGENT, "") if trailing else more
    optional = {"host": host} | {name: added.str.extract(form) for name, form in trailing.items()}
    return lines.select(
        "line",
        time=time.str.strip_suffix("] "),
        client=address(client),
        file=target,
        method=method,
        status=status,
        bytes=size,
        ragged=size.is_null() & pl.col("text").is_not_null(),
        **{name: column for name, column in optional.items() if column is not None},
    )


def _who(before: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """The client, and any virtual host, from all that stands before the time."""
    if before.str.ends_with(" - - ").all():  # as in most logs
        client = before.str.strip_suffix(" - - ")
        if not client.str.contains_any([" ", '"']).any():
            return client, None
    client, second, _, more = _cut(before, " ", 4)
    unusual = ((second != "-") | client.str.starts_with('"')).fill_null(False)
    if not unusual.any():
        return client, None
    # The client is the first address, and a name just before it is the host. Anything earlier is some prefix.
    found = before.str.extract_groups(rf'(?:^|\s)(?:({_HOST})\s)?"?({_ADDRESS})[",\s]').struct.unnest()
    host, named = found.get_columns()
    # Within a prefix, a word with no dot or port names the machine or the program that logged.
    in_prefix = ~host.str.contains("[.:]") & (host != client)
    host = host.set(in_prefix.fill_null(False), None)
    # With no address, the client goes by name, and a fourth word shows that a host is in front.
    by_name = named.is_null() & (more != "") & (second != "-")
    host = client.zip_with(by_name.fill_null(False), host)
    named = second.zip_with(by_name.fill_null(False), named).fill_null(client.str.strip_chars('"'))
    host = host.fill_null(before.str.extract(rf"^(?:{_ADDRESS}) ({_DOMAIN})(?::\d+)? "))  # as lighttpd has it
    return named.zip_with(unusual, client), host.set(~unusual, None)
