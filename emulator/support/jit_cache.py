"""Where compiled code is kept. Numba alone misses changes to what a function takes from other files."""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numba

from emulator.support.errors import PACKAGES, ROOT

# Parsing each file would add a tenth of a second to every start. A test holds this to a real parser.
_IMPORT = re.compile(rb"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def folder_for(*files: Path) -> Path | None:
    """Named for those files of ours, and all that they import. None if there is nowhere to write."""
    home = install_folder()
    return home and home / digest(imported_by(files))


@functools.cache
def install_folder() -> Path | None:
    install = hashlib.sha256(f"{ROOT} {sys.version} {numba.__version__}".encode()).hexdigest()[:16]
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (numba.config.CACHE_DIR, usual)):
        folder = Path(base, "ecdn", install)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(map(_source, sorted(files)))).hexdigest()[:16]


def imported_by(files: Iterable[Path]) -> set[Path]:
    """Those files, and all of ours that they import, directly or through others."""
    found, new = set[Path](), set(files)
    while new:
        found |= new
        new = {imported for file in new for imported in _imports(file)} - found
    return found


@functools.cache
def _imports(file: Path) -> list[Path]:
    modules = []
    for package, names in _IMPORT.findall(_source(file)):
        modules += [package, *(package + b"." * bool(package) + name for name in re.findall(rb"[\w.]+", names))]
    paths = [ROOT.joinpath(*parts) for module in modules if (parts := module.decode().split("."))[0] in PACKAGES]
    return [file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]


@functools.cache
def _source(file: Path) -> bytes:
    return file.read_bytes()
