"""One run: an engine and a controller on one SimPy environment, and a tally that watches them."""

from typing import Any

from emulator.clock import Clock
from emulator.control.briefing import Briefing
from emulator.control.controller import Controller, NamedPolicy
from emulator.control.history import History
from emulator.engine import Engine, Questions
from emulator.features import EngineName
from emulator.interface.day import Forecast
from emulator.interface.rule import Rule
from emulator.kernel.engine import CompiledEngine
from emulator.measures.records import RequestLog
from emulator.measures.tally import Tally
from emulator.processes.engine import SimpyEngine
from emulator.world import World


class Model:
    """Running `env` runs it all."""

    def __init__(
        self,
        world: World,
        policy: NamedPolicy,
        forecast: Forecast | None,
        rule: Rule,
        engine: EngineName,
        log: RequestLog | None = None,
    ) -> None:
        self.world, self.env = world, Clock()
        history = History(world, keeps_days=engine == "simpy", keeps_periods=policy.revisions > 0)
        self.briefing, self.tally = Briefing(world, forecast, history), Tally(world, [history, log])
        make = SimpyEngine if engine == "simpy" else CompiledEngine
        self.engine: Engine = make(world, rule, self.env, self.tally)
        self.controller = Controller(world, self.briefing, policy, self.engine, self.tally, self.env)
        self.ended = self.env.start(self.controller.control())

    def advance(self, until_s: float) -> None:
        """Run up to that time. A change of plan at it is made, but a request at it has yet to arrive."""
        self.env.run(self.env.at(until_s, 0))

    def ask(self, finishes: list[Any]) -> Questions:
        """Run to the end, stopping at each request for the caller to pick its station, as a rule would.

        `finishes` gets the FINISH of each download, as a tuple, by the first stop after its end.
        """
        self.engine.agents_finishes = finishes
        while not self.ended.processed:
            self.env.step()
            yield from self.engine.questions()

    def finish(self) -> None:
        """Run all the days that are left, and let every download end."""
        self.env.run_through(self.ended)
