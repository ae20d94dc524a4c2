"""Where samples come from: one module for each type of source."""
