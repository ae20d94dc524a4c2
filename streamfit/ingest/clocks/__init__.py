"""Timestamps in order, and ties spread inside the tick of the clock that caused them."""
