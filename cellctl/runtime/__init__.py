"""The live controller: scan loop, journal, telemetry."""
