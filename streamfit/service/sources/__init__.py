"""Where samples come from: one class for each type of source."""
