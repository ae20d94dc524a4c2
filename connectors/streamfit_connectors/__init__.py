"""Bytes in and out over TCP, UDP and Kafka."""
