"""Coded placement: a request collects shares of its file from one station after another.

The rule picks all the parts as the request arrives, so that its row is known then, like any other's.
"""

from collections.abc import Callable
from dataclasses import replace

from simpy.events import ProcessGenerator

from emulator.measures.records import HIT, MISS
from emulator.processes.association import Arrival, Association, Choice, Options
from emulator.processes.downloads import Downloads
from emulator.processes.fetches import Reply
from emulator.processes.stations import Station
from emulator.processes.transfers import Transfer

COMPLETE = 1e-9  # shares that lack less than this add up to the whole


def choose_parts(arrival: Arrival, association: Association, ask_rule: Callable[[Options], int]) -> list[Transfer]:
    """A holder sends its share, or what is lacking if that is less. Any other choice takes all the rest as a miss."""
    parts: list[Transfer] = []
    used: list[Station] = []
    lacking = 1.0
    while lacking > COMPLETE:
        options = association.options(arrival._replace(size_mb=lacking * arrival.size_mb), used)
        position = ask_rule(options)
        choice, hit = options.choose(position), options.stations.has_file.item(position)
        station = choice.route.station
        share = station.store.shares[arrival.file] if hit else lacking
        if share < lacking - COMPLETE:
            size_mb = share * arrival.size_mb
            alone_s = size_mb * choice.route.radio_s_per_mb
            choice = replace(choice, request=choice.request._replace(size_mb=size_mb), alone_s=alone_s)
        parts.append(Transfer(0, choice, Reply(HIT if hit else MISS, station.env.already, station.env.already)))
        used.append(station)
        lacking -= share
    return parts


def download_in_parts(downloads: Downloads, parts: list[Transfer]) -> ProcessGenerator:
    env, last = downloads.env, parts[-1]
    whole = _begin(downloads, parts)
    for part in parts:
        station, part.number, due_s = part.choice.route.station, whole.number, env.now
        if not part.reply.hit:
            station.pending += 1
            yield station.fetch_part(part.choice.request)
            station.pending -= 1
        yield station.radio.send(part)
    whole.joined_s, whole.sent_s = parts[0].joined_s, env.now
    whole.settle(env.now)
    whole.backhaul_s = last.joined_s - due_s
    downloads.log.finished(whole)
    downloads.end(whole)


def _begin(downloads: Downloads, parts: list[Transfer]) -> Transfer:
    """Logs them as one download, at the station of the largest."""
    options, largest, last = parts[0].choice.options, max(parts, key=lambda part: part.size_mb), parts[-1]
    alone_s = sum(part.choice.alone_s for part in parts)
    choice = Choice(options.request, options, largest.choice.route, None, alone_s, options.quickest_miss_s - alone_s)
    whole = Transfer(downloads.log.requests, choice, last.reply)
    whole.work_s, whole.client_s = largest.work_s, sum(part.client_s for part in parts)
    downloads.begin(whole)
    for part in parts:
        station = part.choice.route.station
        hit_mb = part.size_mb if part.reply.hit and not last.reply.hit else 0.0
        downloads.log.extra(station.number, work_s=0.0 if part is largest else part.work_s, hit_mb=hit_mb)
    return whole
