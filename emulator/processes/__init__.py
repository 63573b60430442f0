"""The SimPy model, in plain Python. Start with `downloads.py`, which follows one request.

Its processes are generators that yield events, as any SimPy process does. `emulator/clock.py` adds a few things:

- `env.start` runs a process at once, and not after the other events of this instant.
- `env.at` is a timeout with an exact time, and a rank among equal times.
- A `Moment` is an event whose `happen()` wakes those who wait at once. `env.already` is one that has happened.

To see a change that you make here, run with `engine="simpy"`. By default a run takes the compiled kernel if it can.
"""
