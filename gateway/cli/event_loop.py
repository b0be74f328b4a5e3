"""uvloop, which takes less CPU than asyncio's own loop."""

from typing import Any

import uvloop


class Loop(uvloop.Loop):
    async def create_connection(
        self, *args: Any, happy_eyeballs_delay: float | None = None, **options: Any
    ) -> Any:
        """The MQTT client passes an option that uvloop lacks. Addresses are then tried one by one."""
        return await super().create_connection(*args, **options)
