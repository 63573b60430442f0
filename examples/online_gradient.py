"""Online gradient ascent on a coded placement, and its regret over time: python examples/online_gradient.py

Its regret is the benefit that it loses against the best fixed contents in hindsight, in the same room.
"""

import numpy as np
from matplotlib.figure import Figure

import ecdn

SETTINGS = {"backhaul.latency_s": 0, "radio.sharing": "none", "demand.files": 50, "market.budget_share": 0.4}


class Ascent:
    """Each night it moves the shares along yesterday's gradient, and projects them back into each cell's room."""

    def __init__(self, step=1.0):
        self.step, self.shares, self.squares = step, None, 0.0

    def plan(self, day):
        files = day.budget_usd / day.cells / day.usd_per_mb / day.file_mb  # [cell]: the room of fcb
        if self.shares is None:
            self.shares = np.zeros((day.cells, len(day.size_mb)))
        if day.yesterday:
            slope = gradient(self.shares, self.gain_s, day.yesterday.requests.toarray())
            self.squares += (slope**2).sum()
            self.shares += self.step * np.sqrt(files.sum() / self.squares) * slope
        self.shares = np.array([projected(*cell) for cell in zip(self.shares, files, strict=True)])
        self.gain_s = ecdn.Placer(day).gain_s(day.file_mb)
        return ecdn.Plan(files * day.file_mb, fractions=self.shares)


def gradient(shares, gain_s, requests):
    """[cell, file]. A larger share saves its cell's gain, less that of the last cell whose pieces it would replace."""
    slope = np.zeros(shares.shape)
    for gains, asked in zip(gain_s, requests, strict=True):
        order = np.argsort(-gains)
        cells_short = (shares[order].cumsum(axis=0) < 1).sum(axis=0)
        slope += asked * np.maximum(gains[:, None] - np.append(gains[order], 0)[cells_short], 0)
    return slope


def projected(shares, room):
    """The nearest shares between 0 and 1 that fit, by bisection on how much to take from each."""
    low, high = 0.0, shares.max()
    for _ in range(50):
        cut = (low + high) / 2
        low, high = (cut, high) if (shares - cut).clip(0, 1).sum() > room else (low, cut)
    return (shares - high).clip(0, 1)


def regret_s(days=60):
    """By day, so far."""
    settings = SETTINGS | {"days": days, "demand.peak_requests_per_hour": 200}
    best = ecdn.run(policy="static", overrides=settings | {"policy.static.shares": "equal"})
    return (best.days["benefit_s"] - ecdn.run(policy=Ascent, overrides=settings).days["benefit_s"]).cum_sum()


if __name__ == "__main__":
    figure = Figure(figsize=(4, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(regret_s())
    axes.set(xlabel="Day", ylabel="Regret so far (s)", ylim=(0, None))
    figure.savefig("regret.pdf")
    print("Drew regret.pdf")
