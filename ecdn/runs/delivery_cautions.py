"""The ways in which a run's model of delivery could mislead."""

import numpy as np

from ecdn.runs.measuring import counted_bills
from ecdn.runs.results import Summary
from emulator.measures.ideal_error import IdealError
from emulator.measures.records import PUSHED
from emulator.model import Model
from emulator.network import Delivery, startup_s
from emulator.units import DAY_S
from scenarios.inputs import Inputs

CLEARLY = 0.1  # a share of the mean delay, of the requests or of a link's time that is worth a warning
MOBILE_RTT_S = 0.035  # a usual round trip on LTE


def delivery_cautions(run: Model, summary: Summary, inputs: Inputs) -> list[str]:
    if run.tally.ideal_error:
        return _too_ideal(run, run.tally.ideal_error, summary, inputs)
    return [*_unpushed(run, summary), *_busy_pushing(run), *_bypassed(run, summary, inputs)]


def _unpushed(run: Model, summary: Summary) -> list[str]:
    unpushed_mb = counted_bills(run).unpushed_mb
    days_behind = np.count_nonzero(unpushed_mb, axis=0)
    behind = days_behind > summary.days / 2
    if not behind.any():
        return []
    return [
        f"The backlog of pushes does not clear at {behind.sum()} cell(s): on {days_behind.max()} of {summary.days} "
        f"days, up to {unpushed_mb.max() / 1000:.3g} GB of a cell's pins were still queued when the plan changed. "
        "Widen delivery.push_hours, speed up the links, or pin fewer new files."
    ]


def _push_shares(run: Model) -> np.ndarray:
    """[link]: the share of its time that pushes take."""
    mb_a_day = run.tally.by_leg_mb[:, PUSHED] / len(run.tally.counted)
    return run.tally.link_s_per_mb @ mb_a_day / DAY_S


def _busy_pushing(run: Model) -> list[str]:
    shares = _push_shares(run)
    if shares.max() <= CLEARLY:
        return []
    name = run.world.backhaul.links[shares.argmax()].name
    return [f"Pushes need {100 * shares.max():.0f} % of the time of {name}, on top of the loads that are shown."]


def _bypassed(run: Model, summary: Summary, inputs: Inputs) -> list[str]:
    by_macro = 0 if run.world.wires else run.tally.stations["requests"][run.world.macro_cells].sum()
    if not (inputs.routes and inputs.routes.by_site and by_macro > CLEARLY * summary.requests):
        return []
    return [
        f"The macro cell has no node, so the {100 * by_macro / summary.requests:.0f} % of requests that it carried "
        'crossed no link of the topology. The rule strongest, with backhaul.miss = "cell", sends misses by the sites.'
    ]


def _too_ideal(run: Model, ideal_error: IdealError, summary: Summary, inputs: Inputs) -> list[str]:
    """Where real delivery would clearly differ. An overloaded run has its own warning, and no delay to speak of."""
    mean_s = summary.delay_mean_s
    if not (mean_s and summary.stable):
        return []
    total_s, reasons = mean_s * summary.requests, []
    if ideal_error.crowding_s > CLEARLY * total_s:
        reasons.append(f"the caches' own fetches would raise the backhaul's load to {ideal_error.worst_load:.2f}")
    elif (share := ideal_error.overlap_s / total_s) > CLEARLY:
        reasons.append(f"misses that stream would save about {100 * share:.0f} % of the mean delay")
    if (share := ideal_error.early_s / total_s) > CLEARLY:
        reasons.append(f"hits on files that could not have arrived yet would add about {100 * share:.0f} % more delay")
    route = inputs.routes.to_gateway if inputs.routes else None
    if route and (share := route.latency_s * (1 - (summary.hit_ratio or 0)) / mean_s) > CLEARLY:
        reasons.append(f"the topology's latency on the way back would add {100 * share:.0f} % to the mean delay")
    if (share := _push_shares(run).max()) > CLEARLY:
        reasons.append(f"pushes would take {100 * share:.0f} % of the backhaul's time")
    found = [f'Delivery is ideal, but {reason}. Set delivery.model = "real".' for reason in reasons]

    least_tcp_s = startup_s(Delivery(real=True, rtt_s=MOBILE_RTT_S), size_mb=0.0, s_per_mb=0.0)
    if (share := least_tcp_s / mean_s) > CLEARLY:
        found.append(
            f"Delivery is ideal, but on a round trip of {MOBILE_RTT_S} s TCP's start-up would add at least "
            f'{100 * share:,.0f} % to the mean delay. Set delivery.rtt_s, which makes delivery.model "real".'
        )
    return found
