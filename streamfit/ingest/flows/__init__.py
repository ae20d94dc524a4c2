"""The open flows of a stream, and the gaps of those that finish."""
