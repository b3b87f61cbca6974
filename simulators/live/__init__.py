"""The simulated plant in real time, and the demo around it."""
