"""What an area hears now, and the rate that this gives it."""

from emulator.interference import BANDS, MINUTE_S, last_minutes_load, power, rate_mbps
from emulator.kernel.air_tables import Air
from emulator.kernel.state import InFlight
from emulator.support.jit import as_index, inline


@inline
def hears(air: Air, serving: int, other: int) -> bool:
    return (serving != other) & (air.signals.band[serving] == air.signals.band[other])


@inline
def heard_mw(air: Air, area: int, station: int) -> tuple[float, float]:
    """That station's signal, and what the others that the area follows now add on its band."""
    signals = air.signals
    signal_mw, others_mw = -1.0, 0.0
    for k in range(signals.followed.shape[1]):
        other, mw = as_index(signals.followed[area, k]), signals.followed_mw[area, k]
        signal_mw = mw if other == station else signal_mw
        others_mw += mw * air.power[other] * hears(air, station, other)
    return signal_mw if signal_mw >= 0 else signals.far_mw[area, station], others_mw


@inline
def background_mw(air: Air, in_flight: InFlight, area: int, station: int, now_s: float) -> float:
    signals, minute = air.signals, now_s // MINUTE_S
    if air.counts[0].minute != minute:
        air.counts[0].minute = minute
        for band in range(BANDS):
            air.level_sums[band] = 0.0
        for other in range(len(air.power)):
            load = last_minutes_load(in_flight.meters[other], now_s)
            air.levels[signals.band[other], other] = power(signals.idle_activity, load, air.down[other])
            air.level_sums[signals.band[other]] += air.levels[signals.band[other], other]
    if air.areas[area].minute != minute:
        air.areas[area].minute = minute
        for band in range(len(air.levels)):
            total_mw = 0.0
            for k in range(signals.audible.shape[1]):
                total_mw += signals.audible_mw[area, k] * air.levels[band, as_index(signals.audible[area, k])]
            air.far_mw[area, band] = total_mw + signals.faint_mw[area, band] * air.level_sums[band]
    band = signals.band[station]
    own_mw = signals.far_mw[area, station] * air.levels[band, station]
    return signals.noise_mw[station] + max(air.far_mw[area, band] - own_mw, 0.0)


@inline
def mbps(air: Air, station: int, signal_mw: float, unwanted_mw: float) -> float:
    signals = air.signals
    sinr = signal_mw / unwanted_mw
    return rate_mbps(signals.bandwidth_mhz[station], signals.efficiency, signals.most_bits_per_hz, sinr)
