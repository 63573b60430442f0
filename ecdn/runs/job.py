"""One run, from start to result. A job holds all that it needs, so it can be sent anywhere."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import ThreadpoolController

from ecdn.runs.cautions import cautions
from ecdn.runs.helpers import importing_from
from ecdn.runs.plugins import Plugin
from ecdn.runs.preparation import Setup, asks_for_simpy
from ecdn.runs.results import Result, measure
from ecdn.runs.stopping import heeding_ctrl_c
from emulator.control.schedule import PlanRefused
from emulator.interface.day import Day, Forecast, Outcome
from emulator.interface.demand import Demand
from emulator.interface.plan import Plan
from emulator.interface.rule import Rule
from emulator.measures.records import RequestLog
from emulator.model import Model
from emulator.support import stdout
from emulator.support.errors import RunError, explain
from policies.catalogue import CACHES
from policies.forecasts import Blank
from scenarios.building import TOO_SHORT

DAYS_TO_LEARN = 3
Progress = Callable[[int, int], None]  # is told how much is done, and of how much


@dataclass(frozen=True)
class Job:
    setup: Setup
    policy: Plugin
    rule: Plugin
    seed: int
    engine: Any

    @property
    def folders(self) -> list[str]:
        plugins = self.policy, self.rule, self.setup.forecast, self.setup.model
        return [folder for plugin in plugins if plugin for folder in plugin.folders]

    def run(self, log: RequestLog | None = None, progress: Progress | None = None) -> Result:
        with heeding_ctrl_c() as check_ctrl_c, stdout.to_stderr(), _one_thread(), importing_from(self.folders):

            def on_each_day(done: int, days: int) -> None:
                check_ctrl_c()
                if progress:
                    progress(done, days)

            return Run(self, log, on_each_day).finish()


class Run:
    """A job under way."""

    def __init__(self, job: Job, log: RequestLog | None = None, progress: Progress | None = None) -> None:
        setup = job.setup
        self.job, self.built = job, setup.build(job.seed)
        self.policy = Guarded(job.policy, setup, progress)
        self.forecast = Guarded(setup.forecast, setup)
        settings = copy.deepcopy(setup.settings(job.rule)) if job.rule.is_function_rule else {}
        self.rule = Rule(job.rule.name, Guarded(job.rule, setup).inner, settings)
        foresees = hasattr(self.policy.inner, "foresee")
        forecast: Forecast | None = None if foresees or self.forecast.inner is None else self.forecast
        if forecast and setup.forecast.builtin and job.policy.builtin and not self._uses_forecast:
            forecast = Blank()
        on_simpy = job.engine == "simpy" or (job.engine == "auto" and asks_for_simpy(self.policy.inner))
        self.emulation = Model(
            self.built.world, self.policy, forecast, self.rule, "simpy" if on_simpy else "compiled", log
        )
        if foresees:
            briefing = self.emulation.briefing
            self.policy.foresee(lambda index, yesterday=None: briefing.foreseen(index, yesterday))

    @contextlib.contextmanager
    def naming_policy(self) -> Iterator[None]:
        try:
            yield
        except PlanRefused as refusal:
            raise RunError(f"Policy {self.job.policy.name}: {refusal}.") from None

    def finish(self) -> Result:
        setup, built = self.job.setup, self.built
        with self.naming_policy():
            self.emulation.finish()
        result = measure(self.emulation, built, self.job.policy.name, self.rule.name)
        result.summary.warnings.extend(setup.warnings + built.warnings)
        result.summary.warnings.extend(cautions(self.emulation, result.summary, setup.inputs, built.layout.cell_names))
        result.summary.warnings.extend(self._on_foresight())
        return replace(result, assumed=dict(setup.assumed), policy=self.policy.inner, rule=self.rule.choose)

    @property
    def _uses_forecast(self) -> bool:
        return getattr(self.policy.inner, "uses_forecast", True)

    def _on_foresight(self) -> list[str]:
        on_trace, days, policy = self.job.setup.inputs.trace, self.built.world.days, self.policy.inner
        learns = self.emulation.briefing.forecast is not None
        if isinstance(known := getattr(policy, "foresight", None), str):
            return [f"This policy has foresight: it is shown {known} ahead of time, as no real one could be."]
        if on_trace and not learns:
            return ["The trace is shown ahead of time, so a plan can hit even a first request."]
        if self.forecast.inner and not learns:
            return ["This policy is shown the true demand ahead of time, not the forecast."]
        if on_trace and days < DAYS_TO_LEARN and self._uses_forecast:
            return [TOO_SHORT.format(days, "")]
        return []


class Guarded:
    """A plug-in's object for this run. What it raises is reported under its name, with the user's own frames."""

    def __init__(self, plugin: Plugin, setup: Setup, progress: Progress | None = None) -> None:
        self.plugin, self.progress = plugin, progress
        with self._blamed("as it was built"):
            self.inner = plugin.build(setup.settings(plugin))

    def foresee(self, true_day: Callable[..., Day]) -> None:
        with self._blamed("in foresee()"):
            self.inner.foresee(true_day)

    def plan(self, day: Day) -> Plan:
        if self.progress:
            self.progress(day.index, day.index + day.days_left + 1)
        with self._blamed(f"on day {day.index}"):
            plan = self.inner.plan(day)
        if isinstance(plan, Plan) and isinstance(plan.eviction, str) and plan.eviction in CACHES:
            return replace(plan, eviction=CACHES[plan.eviction])
        return plan

    def predict(self, yesterday: Outcome) -> Demand:
        with self._blamed("in predict()"):
            return self.inner.predict(yesterday)

    @contextlib.contextmanager
    def _blamed(self, when: str) -> Iterator[None]:
        try:
            with _one_thread(), importing_from(self.plugin.folders):
                yield
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.plugin.kind.title()} {self.plugin.name} failed {when}:\n{explain(error)}") from None


_thread_pools = functools.cache(ThreadpoolController)


def _one_thread() -> Any:
    """With one thread, sums come out alike on every worker."""
    return _thread_pools().limit(limits=1)
