"""Writes, procedures and calibrations, all through one door."""
