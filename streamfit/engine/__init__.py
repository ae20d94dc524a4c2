"""The way from samples to a document, and the live streams that take it. No I/O of its own."""
