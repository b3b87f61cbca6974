"""The protocol ends of the simulated PLCs."""
