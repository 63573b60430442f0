"""Requests: the formats of logs, what their fields mean, and how their lines become a trace."""
