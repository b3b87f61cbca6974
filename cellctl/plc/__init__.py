"""The PLC's side of the handshake, written for one machine from the site file."""
