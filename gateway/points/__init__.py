"""Registers to engineering values and back. Pure: no I/O."""
