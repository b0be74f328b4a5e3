"""Requests, framing and links: one checked transaction at a time."""
