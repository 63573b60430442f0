"""The runs that a comparison is made of: varied values × policies × rules × seeds."""

import functools
import itertools
import json
import math
import os
import platform
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from ecdn import plugins
from ecdn.fingerprint import fingerprint
from ecdn.job import Job
from ecdn.plugins import Plugin
from ecdn.preparation import Setup, engine_for, prepare
from emulator.errors import InputError, suggest
from scenarios.inputs import Reader
from scenarios.limits import within
from scenarios.loading import PATHS, plain
from scenarios.readers.source import sha256

FORMAT = 1


@dataclass(frozen=True)
class Design:
    jobs: dict[str, Job]  # by a hash of all that decides the result, so runs that must agree are made once
    record: dict[str, Any]  # study.json


def design(
    scenario: str | os.PathLike[str],
    policies: Sequence[Any],
    rules: Sequence[Any],
    seeds: int | Sequence[int],
    vary: Mapping[str, Sequence[Any]],
    baseline: str | None,
    overrides: Mapping[str, Any],
    engine: str,
) -> Design:
    pairs = list(itertools.product(_distinct("policy", policies), _distinct("rule", rules)))
    used = list({id(plugin): plugin for pair in pairs for plugin in pair}.values())
    base_policy, base_rule = _baseline(pairs, baseline)
    vary = {key: list(plain(values)) if not isinstance(values, str) else [values] for key, values in vary.items()}
    shown = {key: _labels(key, values) for key, values in vary.items()}
    _check_seeds(seeds, len(pairs) * math.prod(map(len, vary.values())))
    reader, digest = Reader(), functools.cache(sha256)
    code = {id(plugin): _code(plugin) for plugin in used}
    jobs, runs, points = {}, [], []
    for choice in itertools.product(*(range(len(values)) for values in vary.values())):
        values = {key: vary[key][k] for key, k in zip(vary, choice, strict=True)}
        labels = {key: shown[key][k] for key, k in zip(vary, choice, strict=True)}
        setup = prepare(scenario, {**{k: v for k, v in overrides.items() if k not in vary}, **values}, used, reader)
        hashes = {key: [digest(path) for path in paths] for key, paths in setup.inputs.paths.items()}
        world = _world(setup, hashes)
        points.append((labels, setup, world))
        shared = fingerprint(
            (json.dumps(world, sort_keys=True), _code(setup.forecast), setup.settings(setup.forecast), version("ecdn"))
        )
        first = setup.scenario.seed
        for (policy, rule), seed in itertools.product(
            pairs, range(first, first + seeds) if isinstance(seeds, int) else seeds
        ):
            key = fingerprint(
                [shared, seed, *((p.name, code[id(p)], sorted(setup.settings(p).items())) for p in (policy, rule))]
            )
            jobs[key] = Job(setup, policy, rule, seed, engine_for(engine, rule))
            runs.append({"policy": policy.name, "rule": rule.name, "values": labels, "seed": seed, "key": key})
    setup = points[0][1]
    record = {
        "format": FORMAT,
        "name": os.path.basename(scenario),
        "command": _command(scenario, used, seeds, vary, baseline, overrides),
        "baseline": {"policy": base_policy.name, "rule": base_rule.name},
        "vary": shown,
        "scenario": json.loads(json.dumps(setup.scenario.model_dump(), default=repr), parse_constant=str),
        "inputs": {
            str(path): digest(path) for _, s, _ in points for paths in s.inputs.paths.values() for path in paths
        },
        "plugins": {f"{p.kind} {p.name}": _code(p) for p in (*used, setup.forecast) if not p.builtin},
        "versions": {
            "python": platform.python_version(),
            **{n: version(n) for n in ("ecdn", "numpy", "scipy", "numba", "polars")},
        },
        "points": [{"values": labels, "assumed": s.assumed, "world": world} for labels, s, world in points],
        "runs": runs,
    }
    return Design(jobs, record)


def _distinct(kind: str, given: Sequence[Any]) -> list[Plugin]:
    """Plug-ins that share a name go by their whole spec, or else get a number."""
    found = [plugins.find(kind, item) for k, item in enumerate(given) if item not in given[:k]]
    if not found:
        raise InputError(f"A comparison needs at least one {kind}.")
    names, specs = [plugin.name for plugin in found], [plugin.spec for plugin in found]
    return [
        plugin
        if names.count(plugin.name) == 1
        else replace(
            plugin,
            name=plugin.spec if specs.count(plugin.spec) == 1 else f"{plugin.name} {names[: k + 1].count(plugin.name)}",
        )
        for k, plugin in enumerate(found)
    ]


def _baseline(pairs: list[tuple[Plugin, Plugin]], given: str | None) -> tuple[Plugin, Plugin]:
    named: dict[str, tuple[Plugin, Plugin]] = {}
    for policy, rule in pairs:
        for name in (policy.name, policy.spec):
            for spelling in (name, f"{name}+{rule.name}", f"{name}+{rule.spec}"):
                named.setdefault(spelling, (policy, rule))
    if given is not None and given not in named:
        raise InputError(f"The baseline {given!r} is not among what is compared. {suggest(given, named)}")
    return named.get(given or "fcb", pairs[0])


def _labels(key: str, values: list[Any]) -> list[Any]:
    """The values as one column can hold them."""
    if key == "seed":
        raise InputError("seed cannot be varied: give --seeds, and runs are paired by it.")
    kinds = set(map(type, values))
    if kinds <= {int, float} and all(map(math.isfinite, values)):
        labels = [float(value) for value in values] if float in kinds else values
    else:
        labels = values if kinds == {bool} else [_spelled(value) for value in values]
    if not values or len(set(labels)) < len(labels):
        raise InputError(f"{key} must be varied over different values, and at least one.")
    return labels


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {json.dumps(v)}" for k, v in value.items()) + "}"
    return (
        json.dumps(value, ensure_ascii=False)
        if isinstance(value, list | bool)
        else getattr(value, "__name__", str(value))
    )


def _check_seeds(seeds: int | Sequence[int], runs_for_each: int) -> None:
    count = seeds if isinstance(seeds, int) else len(seeds)
    listed = [] if isinstance(seeds, int) else seeds
    if count < 1 or len(set(listed)) < len(listed) or any(type(seed) is not int or seed < 0 for seed in listed):
        raise InputError(f"seeds must be a count of 1 or more, or a list of different whole numbers, not {seeds}.")
    within("runs in a study", count * runs_for_each, "The comparison")


def _code(plugin: Plugin) -> str:
    return (
        plugin.name
        if plugin.builtin
        else fingerprint((plugin.target, plugin.snapshot and list(plugin.sources.values())))
    )


def _world(setup: Setup, hashes: dict[str, list[str]]) -> dict[str, Any]:
    """The keys that every run shares, with files as their hashes, so that moving them changes nothing."""
    flat: dict[str, Any] = {}
    for section, table in setup.scenario.model_dump(exclude={"seed", "policy", "rule", "forecast"}).items():
        flat |= (
            {f"{section}.{key}": value for key, value in table.items()} if isinstance(table, dict) else {section: table}
        )
    return {key: value for key, value in flat.items() if key not in PATHS and value is not None} | hashes


def _command(
    scenario: str | os.PathLike[str],
    used: list[Plugin],
    seeds: int | Sequence[int],
    vary: Mapping[str, list[Any]],
    baseline: str | None,
    overrides: Mapping[str, Any],
) -> str:
    words, settings = ["ecdn", "compare", os.fspath(scenario)], dict(overrides)
    for plugin in sorted(used, key=lambda plugin: plugin.kind):
        words += [f"--{plugin.kind}", plugin.spec]
    if not isinstance(seeds, int):
        settings["seed"] = min(seeds)
    words += [
        "--seeds",
        str(seeds if isinstance(seeds, int) else len(seeds)),
        *(["--baseline", baseline] if baseline else []),
    ]
    for key, value in settings.items():
        words += ["--set", f"{key}={_spelled(plain(value))}"]
    for key, values in vary.items():
        words += ["--vary", f"{key}={','.join(map(_spelled, values))}"]
    return shlex.join(words)
