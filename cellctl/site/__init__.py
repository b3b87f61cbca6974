"""The site file, and the connections that it gives a machine."""
