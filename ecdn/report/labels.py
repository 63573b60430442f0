"""Scenario keys and metrics in plain words, for axes."""

from ecdn.report.tables import title_of
from ecdn.studies.metrics import Metric

WORDS = {
    "days": "Days",
    "warmup_days": "Days of warm-up",
    "network.cells": "Small cells",
    "network.macros": "Macro cells",
    "network.max_gb": "Most room at a cell",
    "backhaul.mbps": "Backhaul rate",
    "backhaul.uplink_mbps": "Uplink rate",
    "backhaul.miss": "Station that carries a miss",
    "delivery.rtt_s": "Round trip",
    "demand.files": "Files",
    "demand.file_mb": "File size",
    "demand.zipf": "Zipf exponent",
    "demand.peak_requests_per_hour": "Requests in the peak hour",
    "market.usd_per_gb_day": "Rent ($ for a GB for a day)",
    "market.usd_per_gb_sent": "Price of a GB sent ($)",
    "market.lease_hours": "Length of a lease (hours)",
}
UNITS = {"s": "s", "m": "m", "mb": "MB", "gb": "GB", "mbps": "Mb/s", "mhz": "MHz", "db": "dB", "dbm": "dBm"}


def axis_label(key: str, unit: bool = True) -> str:
    *words, last = key.replace(".", "_").split("_")
    if last not in UNITS or not words:
        words.append(last)
    label = WORDS.get(key) or " ".join(words).capitalize()
    return f"{label} ({UNITS[last]})" if unit and last in UNITS else label


def metric_label(metric: Metric) -> str:
    return title_of(metric) + f" ({metric.unit})" * bool(metric.unit)
