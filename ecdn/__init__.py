"""An emulator of an elastic wireless CDN. Start with `run` and `compare`."""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecdn.api import compare, run
    from ecdn.folder import load
    from ecdn.results import Result, Summary
    from ecdn.study import Study, StudyError
    from emulator.errors import InputError, RunError
    from emulator.model import Day, Demand, Outcome, Plan
    from emulator.rule import Request, Stations, compiled
    from policies.allowance import Allowance
    from policies.backlog import Backlog
    from policies.placer import Placer
    from policies.solvers.arrays import solve_day

__all__ = [
    "Allowance", "Backlog", "Day", "Demand", "InputError", "Outcome", "Placer", "Plan", "Request", "Result",
    "RunError", "Stations", "Study", "StudyError", "Summary", "compare", "compiled", "load", "run", "solve_day",
]  # fmt: skip

# Imported on first use, so that `ecdn --help` does not wait for Numba.
_HOMES = {
    "emulator.errors": "InputError RunError",
    "emulator.model": "Day Demand Outcome Plan",
    "emulator.rule": "Request Stations compiled",
    "policies.allowance": "Allowance",
    "policies.backlog": "Backlog",
    "policies.placer": "Placer",
    "policies.solvers.arrays": "solve_day",
    "ecdn.api": "compare run",
    "ecdn.folder": "load",
    "ecdn.results": "Result Summary",
    "ecdn.study": "Study StudyError",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'ecdn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _refuse_hidden_packages() -> None:
    for package in ("emulator", "policies", "scenarios"):
        try:
            found = getattr(importlib.util.find_spec(package), "origin", None)
        except ValueError:
            continue
        if found and Path(found).resolve().parent.parent != Path(__file__).resolve().parent.parent:
            raise ImportError(
                f"{found} hides ecdn's own package {package!r}, because Python looks in a script's folder first. "
                "Rename it, run Python with -P, or use the ecdn command, which loads a plug-in file of any name."
            )


_refuse_hidden_packages()
