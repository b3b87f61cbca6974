"""Simulated machines and PLCs, in virtual time and live."""
