"""What Modbus and S7 share: the handshake as one map in the PLC's memory, which is read by asking."""
