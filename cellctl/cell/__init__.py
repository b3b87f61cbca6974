"""The cell file: what is made, on which machines, at what rates."""
