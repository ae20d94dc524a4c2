"""Change detection that stays quiet on steady traffic, however bursty."""
