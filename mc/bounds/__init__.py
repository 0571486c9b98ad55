"""Guaranteed bounds, by enumerating paths. Start with `bounding`."""
