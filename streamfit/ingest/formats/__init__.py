"""Decoders for what other agents send: JSON, StatsD, Graphite and InfluxDB lines."""
