"""The topic layout."""

from gateway.commands.command import Kind

_COMMANDS: dict[tuple[str, str], Kind] = {
    ("points", "set"): "write",
    ("procedures", "run"): "run",
    ("procedures", "cancel"): "cancel",
}
_OWN_LEVELS = {
    "availability", "meta", "telemetry", "result", "calibration", "status", "points", "procedures",
    "homeassistant",
}  # fmt: skip


class Topics:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.gateway_availability = f"{prefix}/gateway/availability"
        self.gateway_status = f"{prefix}/gateway/status"
        self.command_filters = [f"{prefix}/+/{group}/+/{verb}" for group, verb in _COMMANDS]

    def of(self, device: str, *levels: str) -> str:
        return "/".join((self.prefix, device, *levels))

    def point(self, device: str, point: str) -> str:
        return self.of(device, "points", point)

    def uncorrected(self, device: str, point: str) -> str:
        return self.of(device, "points", point, "uncorrected")

    def is_ours(self, topic: str) -> bool:
        """Whether it is one of this gateway's topics, or has the form of any gateway's command."""
        levels = topic.split("/")
        if len(levels) > 3 and (levels[-3], levels[-1]) in _COMMANDS:
            return True
        below_prefix = topic.removeprefix(self.prefix + "/").split("/")[1:2]
        return topic.startswith(self.prefix + "/") and not _OWN_LEVELS.isdisjoint(below_prefix)

    def parse_command(self, topic: str) -> tuple[Kind, str, str] | None:
        """Its kind, device and target. Some brokers deliver topics that were never subscribed to."""
        levels = topic.removeprefix(self.prefix + "/").split("/")
        if not topic.startswith(self.prefix + "/") or len(levels) != 4:
            return None
        kind = _COMMANDS.get((levels[1], levels[3]))
        return (kind, levels[0], levels[2]) if kind else None


def matches(topic_filter: str, topic: str) -> bool:
    """For filters with `+` and a final `#`."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(a in ("+", b) for a, b in zip(wanted, levels, strict=True))
