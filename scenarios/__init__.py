"""Inputs: the scenario schema, radio, demand and price models, and readers of users' files."""
