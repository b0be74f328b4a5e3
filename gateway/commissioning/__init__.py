"""Finds devices and works out what their registers mean. Nothing here writes to a device."""
