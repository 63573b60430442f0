"""Compiled code is made again when its sources change, and only then."""

import shutil
import subprocess
import sys
from pathlib import Path

import grimp
from support import ROOT

from emulator.support.errors import PACKAGES
from emulator.support.jit_cache import imported_by

FOLDERS = """
from emulator.kernel.caches import shrink
from policies.placement.solvers.problem import benefit
print(shrink.stats.cache_path, benefit.stats.cache_path)
"""


def test_the_imports_found_are_those_of_a_real_parser():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)

    def file_of(module):
        path = ROOT.joinpath(*module.split("."))
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    for module in graph.modules:
        expected = {file_of(other) for other in {module, *graph.find_upstream_modules(module)}}
        assert expected <= imported_by([file_of(module)]), module


def test_a_change_moves_only_the_code_that_it_could_reach():
    for package in PACKAGES:
        shutil.copytree(ROOT / package, package)

    def folders_after_changing(name):
        Path(name).write_text(Path(name).read_text(encoding="utf-8") + "# changed\n", encoding="utf-8")
        return subprocess.check_output([sys.executable, "-c", FOLDERS], env={"NUMBA_CACHE_DIR": "cache"}).split()

    kernel, solver = folders_after_changing("ecdn/api.py")
    assert folders_after_changing("emulator/measures/tally.py") == [kernel, solver]
    new_kernel, new_solver = folders_after_changing("emulator/interface/plan.py")
    assert new_kernel != kernel and new_solver == solver
