"""gateway demo: simulated instruments, an embedded broker, and the real gateway between them."""

from typing import Annotated

import typer

from gateway.cli.options import TraceOption, run_async


def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    mqtt_port: Annotated[int, typer.Option(min=0, max=65535, help="Another is used if it is taken.")] = 1883,
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="Another is used if it is taken.")] = 8080,
    trace: TraceOption = False,
) -> None:
    """Try the gateway with nothing else installed. Everything stays on this machine."""
    from gateway import logs
    from gateway.cli.demo_site import run_demo
    from gateway.cli.trace import print_trace

    logs.configure("warning")
    run_async(run_demo(seconds, mqtt_port, http_port, print_trace if trace else None))
