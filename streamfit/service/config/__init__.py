"""The daemon's settings, the file that holds them, and the checks before they are used."""
