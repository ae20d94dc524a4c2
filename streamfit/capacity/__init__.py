"""Queues and synthetic traffic, computed from models."""
