"""A stream's history on the clock, its cycle, and the level to expect."""
