"""Every fault at once, from a seed, with a count of what went wrong."""
