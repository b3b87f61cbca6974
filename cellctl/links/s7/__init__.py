"""Siemens S7 over ISO on TCP, by PUT and GET, for commands and for counts."""
