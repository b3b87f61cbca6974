"""The commands `hmi` and `accounts`."""
