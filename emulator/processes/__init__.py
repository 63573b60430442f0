"""The SimPy model, in plain Python. Start with `downloads.py`, which follows one request.

Its processes are generators that yield events, as any SimPy process does. `emulator/clock.py` adds three things:
`env.start` runs one at once, `env.at` is a timeout with an exact time and a rank among ties, and `env.already` is an
event that has happened, so that yielding it does not wait.
"""
