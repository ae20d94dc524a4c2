"""Drift of the level, judged in time against the forecast."""
