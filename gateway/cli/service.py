"""gateway run, gateway health."""

import asyncio
import gc
import os
import signal
from typing import TYPE_CHECKING

from gateway.cli.options import DEVICE_FAILURE, ConfigArgument, TraceOption, fail, run_async

if TYPE_CHECKING:
    from gateway.app import Gateway


def run(config: ConfigArgument, trace: TraceOption = False) -> None:
    """Run the service. SIGHUP reloads the config; SIGTERM and Ctrl-C stop it."""
    # Until the service has its own handlers, a signal must not kill it with a failure code.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))

    from gateway import logs
    from gateway.app import Gateway
    from gateway.cli.trace import print_trace
    from gateway.config.load import load_site

    gc.disable()  # a large config makes many objects, and no garbage worth looking for
    site = load_site(config)
    logs.configure(site.log.level, as_json=site.log.format == "json")
    _prepare_process()
    gateway = Gateway(site, print_trace if trace else None)
    run_async(_serve(gateway))
    if gateway.tasks.crashed:
        raise SystemExit(DEVICE_FAILURE)


def _prepare_process() -> None:
    import resource
    from contextlib import suppress

    # Each TCP bus takes a descriptor, and the usual soft limit is 1024.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65536)), hard))
    # The config and the modules live for ever; scanning them again and again would stall the polls.
    gc.collect()
    gc.freeze()
    gc.enable()


def stop_on_signals(stop: asyncio.Event) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)


async def _serve(gateway: "Gateway") -> None:
    reload_wanted = asyncio.Event()

    async def reload_on_request() -> None:
        while await reload_wanted.wait():
            reload_wanted.clear()
            await asyncio.shield(gateway.reload())

    stop_on_signals(gateway.stop_requested)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload_wanted.set)
    async with gateway.running(), gateway.tasks.running("reload", reload_on_request()):
        await gateway.stop_requested.wait()


def health() -> None:
    """Ask the gateway at $GATEWAY_HEALTH_SOCKET whether its own tasks are alive."""
    from gateway.health import HEALTHY, SOCKET_VARIABLE, ask_health

    if not (path := os.environ.get(SOCKET_VARIABLE)):
        fail(f"set {SOCKET_VARIABLE} to the same path for `gateway run` and for this command")
    if (answer := ask_health(path)) != HEALTHY:
        fail(answer, DEVICE_FAILURE)
    print(answer)
