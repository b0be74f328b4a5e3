"""Site configs and profiles: reading, validating and compiling them."""
