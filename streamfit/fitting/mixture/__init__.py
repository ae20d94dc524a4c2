"""Gaussian and lognormal mixtures: recursive EM on a stream, and a fit to a whole file."""
