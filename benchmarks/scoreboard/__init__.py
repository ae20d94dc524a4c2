"""Scores of pages, incidents and forecasts on real and generated series.

`sets` loads the series, `product` plays each through streamfit, and each of the `parts` turns
what came back into a table. docs/benchmarks.md describes the method.
"""
