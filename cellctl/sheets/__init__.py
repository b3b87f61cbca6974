"""Routings and changeovers from spreadsheets, made into a cell file. No controller imports this."""
