"""A model and a source that are added as docs/architecture.md says."""
