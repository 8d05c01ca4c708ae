"""Many underlyings or many dates at once, in process or on Ray."""
