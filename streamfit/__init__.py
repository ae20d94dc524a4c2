"""Live statistical models of traffic streams."""

__version__ = "0.1.0"
