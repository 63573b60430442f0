"""The run's association rule. What it does wrong stops the run, with its name and its line."""

import functools
from typing import Any

from emulator.interface.rule import Rule
from emulator.processes.association import Options
from emulator.processes.transfers import Transfer
from emulator.support import blame


class CheckedRule:
    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.learns = hasattr(rule.choose, "observe")
        self._choose: Any = functools.partial(rule.choose, **rule.settings) if rule.settings else rule.choose

    def position(self, options: Options) -> int:
        try:
            position = self._choose(options.request, options.stations)
        except (Exception, SystemExit) as error:
            raise blame.raised(self.rule, options.request, error) from None
        if not blame.is_position(position, len(options.routes)):
            raise blame.no_position(self.rule, options.request, options.stations, position)
        return position

    def observe(self, transfer: Transfer) -> None:
        request, station = transfer.choice.request, transfer.choice.route.station
        try:
            self.rule.choose.observe(request, station.number, transfer.delay_s)  # type: ignore[attr-defined]
        except (Exception, SystemExit) as error:
            raise blame.raised(self.rule, request, error) from None
