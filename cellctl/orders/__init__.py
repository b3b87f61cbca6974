"""The planner: from an order book to each machine's needs. No controller imports it."""
