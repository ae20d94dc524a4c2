"""Autocovariance at log-spaced lags, its fit by a sum of AR(1) processes, and long memory."""
