"""Which operation next, and for how long."""
