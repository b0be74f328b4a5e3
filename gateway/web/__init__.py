"""The dashboard, its JSON API, /healthz and /metrics."""

from gateway.web.extension import Web

__all__ = ["Web"]
