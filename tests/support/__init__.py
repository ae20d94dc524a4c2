"""Processes, servers and generators that several tests share."""
