"""Runs the I/O-free machines on a line and a clock, for the gateway and the peers alike."""
