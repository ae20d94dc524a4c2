"""Frozen values and their maths: densities, moments, sampling, documents."""
