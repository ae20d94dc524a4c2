"""Bytes in, arrays per stream out."""
