"""Samples in, model out: online estimators and window fits."""
