"""The network in motion: model types, SimPy processes, the compiled kernel and measurements."""
