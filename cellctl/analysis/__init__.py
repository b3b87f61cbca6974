"""What can be promised about a cell before it runs."""
