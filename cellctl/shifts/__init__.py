"""Time by state, pieces and stops from journals, for the shift report, the HMI and `learn`."""
