"""The cell as the controllers tell of it, kept current."""
