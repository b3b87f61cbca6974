"""The files that put a cell on edge boxes, made from its cell file and its site file."""
