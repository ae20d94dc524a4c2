"""Whole files, backtests and their scores, and the numbers behind charts."""
