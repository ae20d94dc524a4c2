"""The asyncio daemon: wiring, checkpoints, HTTP, metrics and the live page."""
