"""The installed `gateway` command."""

import asyncio
import json
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.waiting import until

GATEWAY = str(Path(sys.executable).with_name("gateway"))


async def cli(*arguments, **options):
    """Runs it to its end, without blocking the simulators on this loop."""
    command = [GATEWAY, *map(str, arguments)]
    done = await asyncio.to_thread(
        subprocess.run, command, capture_output=True, text=True, timeout=100, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Service:
    """`gateway run`."""

    def __init__(self, config_path, command=(GATEWAY,), **options):
        self.config_path = config_path
        self.log_path = config_path.with_suffix(".log")
        self.process = None
        self._command, self._options = command, options

    @property
    def log(self):
        return self.log_path.read_text()

    def start(self):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                [*self._command, "run", self.config_path], stdout=log, stderr=log, **self._options
            )
        return self

    async def logs(self, text, timeout=20):
        await until(lambda: text in self.log, timeout, lambda: f"{text!r} in:\n{self.log}")

    async def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
        try:
            await until(lambda: self.process.poll() is not None, 30, lambda: self.log)
        finally:
            self.process.kill()
        return self.process.returncode

    async def kill(self):
        await self.stop(signal.SIGKILL)

    def reload(self, config=None):
        if config is not None:
            write_config(self.config_path, config)
        self.process.send_signal(signal.SIGHUP)


def write_config(path, config):
    path.write_text(config if isinstance(config, str) else json.dumps(config, indent=1))
    return path
