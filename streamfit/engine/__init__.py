"""Per-stream state, windows, snapshots and refit planning. No sockets, no asyncio."""
