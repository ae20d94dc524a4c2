"""Hyper-Erlang fitting, after Thümmler, Buchholz and Telek (2006)."""
