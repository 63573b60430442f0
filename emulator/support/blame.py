"""Errors that point at the line of a plug-in that went wrong."""

import contextlib
import linecache
import re
import sys
from types import CodeType, FrameType
from typing import Any

import numpy as np

from emulator.interface.rule import Request, Rule, Stations
from emulator.support.errors import RunError, explain


def is_position(answer: Any, stations: int) -> bool:
    return (type(answer) is int or _is_other_whole_number(answer)) and 0 <= answer < stations


def _is_other_whole_number(answer: object) -> bool:
    return isinstance(answer, int | np.integer) and not isinstance(answer, bool)


def raised(rule: Rule, request: Request, error: BaseException) -> RunError:
    return _failure(rule, request, f"it raised:\n{explain(error)}")


def in_process(name: str, time_s: float, error: BaseException) -> RunError:
    while type(error.__cause__) is type(error) and error.__cause__:  # SimPy copies it for each process that waited
        error = error.__cause__
    if isinstance(error, RunError):  # it names its own culprit
        return error
    return RunError(f"Process {name} failed at {time_s:.3f} s:\n{explain(error)}")


def no_position(rule: Rule, request: Request, stations: Stations, answer: object) -> RunError:
    lines: list[int] = []
    with contextlib.suppress(Exception):  # the answer is the fault; the replay only finds its line
        _replay(rule, request, stations, lines)
    return _failure(rule, request, _not_a_position(rule, stations, answer, lines))


def in_kernel(rule: Rule, request: Request, stations: Stations, error: Exception, compiling: bool) -> RunError:
    """Compiled code has no frames, so run the request again in Python."""
    lines: list[int] = []
    try:
        with np.errstate(divide="raise", invalid="raise"):
            answer = _replay(rule, request, stations, lines)
    except Exception as again:
        return raised(rule, request, again)
    if not is_position(answer, len(stations.id)):
        return _failure(rule, request, _not_a_position(rule, stations, answer, lines))
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    reason = next((line for line in text.splitlines() if line.strip() and "Failed in nopython" not in line), "")
    named = re.findall(rf'{re.escape(_code(rule.choose).co_filename.rsplit("/")[-1])}", line (\d+)', text)
    where = _quote(_code(rule.choose), [int(number) for number in named[:1]] or lines)
    if compiling and not named:  # its type is wrong, and this request may not have met the line at fault
        where = returns_of(rule.choose)
    if compiling:
        advice = "Without @ecdn.compiled it runs as ordinary Python."
        return _failure(rule, request, f"it cannot be compiled: {reason}\n{where}\n{advice}")
    return _failure(rule, request, f"compiled, it raised {type(error).__name__}: {reason}\n{where}")


def _failure(rule: Rule, request: Request, what: str) -> RunError:
    which = f"the request at {request.time_s:.3f} s from area {request.area} for file {request.file}"
    return RunError(f"Rule {rule.name} failed on {which}: {what}")


def _not_a_position(rule: Rule, stations: Stations, answer: object, lines: list[int]) -> str:
    shown = answer.item() if isinstance(answer, np.generic) else answer
    wanted = f"a whole number from 0 to {len(stations.id) - 1}"
    where = _quote(_code(rule.choose), lines)
    return f"it returned {shown!r:.60}, which is no position in its arrays ({wanted}).\n{where}"


def _code(function: Any) -> CodeType:
    target = getattr(function, "func", function)
    return (target if hasattr(target, "__code__") else type(target).__call__).__code__


def returns_of(function: Any) -> str:
    """Its lines that return, quoted, or else its first line. Nothing if it is not written in Python."""
    try:
        code = _code(function)
    except AttributeError:
        return ""
    lines = sorted({line for _, _, line in code.co_lines() if line})
    returning = [line for line in lines if re.search(r"\breturn\b", linecache.getline(code.co_filename, line))]
    return "\n".join(_quote(code, [line]) for line in returning) or _quote(code, [])


def _replay(rule: Rule, request: Request, stations: Stations, lines: list[int]) -> object:
    """Call the rule, and note in `lines` where it returns."""

    def watch(frame: FrameType, event: str, _: object) -> Any:
        if event == "return" and frame.f_code is _code(rule.choose):
            lines.append(frame.f_lineno)
        return watch

    tracer = sys.gettrace()
    sys.settrace(watch)
    try:
        return rule.choose(request, stations, **rule.settings)
    finally:
        sys.settrace(tracer)


def _quote(code: CodeType, lines: list[int]) -> str:
    line = lines[-1] if lines else code.co_firstlineno
    source = linecache.getline(code.co_filename, line).strip()
    return f'  File "{code.co_filename}", line {line}, in {code.co_name}\n    {source}'
