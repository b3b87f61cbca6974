"""The planner, live: books, what has been made since, and the lists that controllers are sent."""
