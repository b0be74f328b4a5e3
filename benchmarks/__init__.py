"""Measurements. `make bench` and `make chaos` run them; docs/performance.md explains them."""
