"""How a controller reaches its PLC and its count sensors."""
