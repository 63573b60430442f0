"""`--requests`: a row for each request, written in pieces so that memory stays flat."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ecdn.text import for_spreadsheet
from ecdn.writing import writing
from emulator.interface.demand import Requests
from emulator.measures.records import Finishes, RequestLog, Routes
from emulator.support.errors import InputError
from scenarios.inputs import Inputs

ROWS_IN_A_PART = 250_000
PARTS_IN_MEMORY = 2
ROW = np.dtype(
    [
        ("time_s", "f8"),
        ("area", "i4"),
        ("file", "i4"),
        ("size_mb", "f8"),
        ("station", "i4"),
        ("hit", "?"),
        ("alone_s", "f8"),
        ("backhaul_s", "f8"),
        ("delay_s", "f8"),
        ("delayed", "?"),
    ],
    align=True,
)


@contextlib.contextmanager
def request_log(path: Path, inputs: Inputs) -> Iterator[RequestLog]:
    """The file appears only when the run has ended well."""
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise InputError(f"{path}: the file of requests must end in .parquet or .csv.")
    if path.exists() and any(
        read.exists() and path.samefile(read) for paths in inputs.paths.values() for read in paths
    ):
        raise InputError(f"{path} is one of this run's inputs. Write the requests elsewhere.")
    try:
        scratch = tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    with scratch as folder:
        log = _Log(path, Path(folder), inputs.trace.ids["file"].names if inputs.trace else None)
        yield log
        with writing(path):
            log.finish().replace(path)


class _Log:
    """The file is in arrival order, so a part is written only once all of its requests have finished.

    An old part that still waits for a slow download is kept on disk meanwhile.
    """

    def __init__(self, path: Path, folder: Path, names: pl.Series | None) -> None:
        self.path, self.folder, self.names = path, folder, names
        self.as_csv = path.suffix.lower() == ".csv"
        self.count = 0
        self.in_memory: dict[int, Any] = {}  # ROW by [request], by part
        self.unfinished: dict[int, int] = {}  # by part, counting the requests that have yet to come

    def arrived(self, requests: Requests, routes: Routes) -> None:
        done = 0
        while done < len(routes):
            part, start = divmod(self.count, ROWS_IN_A_PART)
            if start == 0:
                self._open(part)
            taken = slice(done, min(len(routes), done + ROWS_IN_A_PART - start))
            rows = self.in_memory[part][start : start + taken.stop - done]
            for name in ("time_s", "area", "file", "size_mb"):
                rows[name] = getattr(requests, name)[taken]
            for name in ("station", "hit", "alone_s", "delayed"):
                rows[name] = routes[name][taken]
            done += len(rows)
            self.count += len(rows)

    def finished(self, finishes: Finishes) -> None:
        parts, places = np.divmod(finishes["number"], ROWS_IN_A_PART)
        with writing(self.path):
            for part in np.unique(parts).tolist():
                mine, rows = parts == part, self._rows(part)
                for name in ("backhaul_s", "delay_s"):
                    rows[name][places[mine]] = finishes[name][mine]
                self.unfinished[part] -= int(mine.sum())
                if not self.unfinished[part]:
                    self._write(part, rows)

    def finish(self) -> Path:
        last, length = divmod(self.count, ROWS_IN_A_PART)
        self._write(last, self._rows(last)[:length] if length else np.zeros(0, ROW))
        parts = [self.folder / str(part) for part in range(last + 1)]
        whole = self.folder / "whole"
        if self.as_csv:
            with whole.open("wb") as joined:
                for part in parts:
                    with part.open("rb") as piece:
                        shutil.copyfileobj(piece, joined)
                    part.unlink()
        else:
            pl.scan_parquet(parts, glob=False).sink_parquet(whole, compression="lz4")
        return whole

    def _open(self, part: int) -> None:
        if len(self.in_memory) == PARTS_IN_MEMORY:
            oldest = min(self.in_memory)
            with writing(self.path):
                self._kept(oldest).write_bytes(self.in_memory.pop(oldest).data)
        self.in_memory[part] = np.zeros(ROWS_IN_A_PART, ROW)
        self.unfinished[part] = ROWS_IN_A_PART

    def _rows(self, part: int) -> Any:
        return self.in_memory[part] if part in self.in_memory else np.memmap(self._kept(part), ROW, "r+")

    def _kept(self, part: int) -> Path:
        return self.folder / f"{part}.waiting"

    def _write(self, part: int, rows: Any) -> None:
        frame = pl.DataFrame({name: np.array(rows[name]) for name in ROW.names or ()})
        frame = frame.insert_column(
            frame.columns.index("delay_s"), (frame["delay_s"] - frame["backhaul_s"]).alias("radio_s")
        )
        if self.names is not None:
            frame = frame.with_columns(file_name=self._named(frame["file"]))
        frame = frame.select(pl.exclude("delayed"), "delayed")  # last, so that the older columns keep their places
        with (self.folder / str(part)).open("wb") as file:
            if self.as_csv:
                for_spreadsheet(frame).write_csv(file, include_header=part == 0)
            else:
                frame.write_parquet(file, compression="lz4", statistics=False)
        self.in_memory.pop(part, None)
        self._kept(part).unlink(missing_ok=True)

    def _named(self, file: pl.Series) -> pl.Series:
        """A surge's new files are numbered after the trace's own."""
        assert self.names is not None
        known = len(self.names)
        new_names = "new file " + (file - known + 1).cast(pl.String)
        return self.names.gather(file.clip(0, known - 1)).zip_with(file < known, new_names)
