"""Decisions: budgets, day solvers, baselines, forecasts and association rules."""
