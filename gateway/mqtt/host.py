"""What an optional part of the gateway (an integration, the dashboard) is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.commands.door import Door
from gateway.config.load import Site
from gateway.mqtt.service import MqttService
from gateway.mqtt.status import Status
from gateway.polling.events import Observer
from gateway.polling.plant import Plant
from gateway.storage.data_dir import DataDir


class StartFailure(Exception):
    """A part cannot start, for a reason that the user can mend."""


@dataclass(frozen=True)
class Host:
    site: Site  # as it was at the start
    plant: Plant
    door: Door
    data: DataDir
    mqtt: MqttService
    status: Status
    ailments: Callable[[], list[str]]  # the gateway's own tasks that are dead or stuck


class Extension(Observer):
    async def open(self) -> None:
        """Before the first `on_devices`. May raise StartFailure."""

    async def run(self) -> None:
        """Its task, until it is cancelled. It may return if there is nothing to do."""

    async def say_goodbye(self) -> None:
        """Once polling has stopped, and before `run` is cancelled. It must not take long."""

    async def close(self) -> None:
        """After `run` has ended."""
