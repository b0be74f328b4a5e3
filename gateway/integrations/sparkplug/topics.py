"""The Sparkplug B topics of one edge node."""

from gateway.config.site import SparkplugConfig

_NAMESPACE = "spBv1.0"


class Topics:
    def __init__(self, config: SparkplugConfig) -> None:
        self._group, self._node = config.group, config.node
        self.state = f"{_NAMESPACE}/STATE/{config.primary_host}" if config.primary_host else None
        self.subscriptions = [self.of("NCMD"), self.of("DCMD", "+"), *filter(None, [self.state])]

    def of(self, verb: str, *device: str) -> str:
        return "/".join((_NAMESPACE, self._group, verb, self._node, *device))

    def commanded_device(self, topic: str) -> str | None:
        """Some brokers deliver topics that were never subscribed to."""
        start, _, device = topic.rpartition("/")
        return device if start == self.of("DCMD") else None
