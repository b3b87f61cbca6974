"""Pieces, racks and machines. Nothing here knows how the machines are scheduled."""
