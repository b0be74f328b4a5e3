"""What the node publishes, still without the `seq` that its place in the session gives it."""

import time
from collections.abc import Iterable, Mapping

from gateway import __version__
from gateway.integrations.sparkplug.datatypes import DataType, datatype_of_value, fits, is_rounded, put_value
from gateway.integrations.sparkplug.metrics import Metric, Sample
from gateway.integrations.sparkplug.schema import Message, Payload
from gateway.points.json_text import dumps
from gateway.points.values import Quality, Value

REBIRTH = "Node Control/Rebirth"
_BAD, _GOOD, _STALE = 0, 192, 500
_PROPERTY_TYPES = {
    "Quality": DataType.Int32,
    "engLow": DataType.Double,
    "engHigh": DataType.Double,
    "readOnly": DataType.Boolean,
}

Properties = dict[str, Value | None]


def milliseconds(seconds: float | None = None) -> int:
    return int((time.time() if seconds is None else seconds) * 1000)


def node_birth(bd_seq: int) -> Message:
    payload = Payload(timestamp=milliseconds())
    _add_node_metric(payload, "bdSeq", DataType.Int64, bd_seq).alias = 1
    _add_node_metric(payload, REBIRTH, DataType.Boolean, False)
    _add_node_metric(payload, "Properties/Software Version", DataType.String, __version__).alias = 2
    return payload


def node_death(bd_seq: int) -> bytes:
    payload = Payload(timestamp=milliseconds())
    _add_node_metric(payload, "bdSeq", DataType.Int64, bd_seq)
    return bytes(payload.SerializeToString())


def device_birth(metrics: Mapping[str, Metric], samples: Iterable[Sample]) -> Message:
    payload = Payload(timestamp=milliseconds())
    for sample in _in_order(samples):
        metric = metrics[sample.name]
        properties = _changing_properties(metric, sample) | {
            "readOnly": not metric.writable,
            "documentation": metric.description or None,
            "options": dumps(metric.options).decode() if metric.options else None,
        }
        message = _add(payload, metric, sample, _stated(properties))
        message.name, message.datatype = metric.name, message.datatype or metric.datatype
    return payload


def device_death() -> Message:
    return Payload(timestamp=milliseconds())


def live_data(
    metrics: Mapping[str, Metric], samples: Iterable[Sample], told: Mapping[str, Sample], *, in_full: bool
) -> Message:
    """`told` is what the host holds. A property that it holds and that has ended is sent as null."""
    payload = Payload(timestamp=milliseconds())
    for sample in _in_order(samples):
        metric, last = metrics[sample.name], told[sample.name]
        properties: Properties = {}
        is_plain = _is_plain(metric, sample) and _is_plain(metric, last)
        if in_full or not is_plain or sample.engineering != last.engineering:
            ended = dict.fromkeys(_changing_properties(metric, last))
            properties = ended | _changing_properties(metric, sample)
        _add(payload, metric, sample, properties)
    return payload


def historical_data(
    metrics: Mapping[str, Metric], samples: Iterable[Sample], told: Mapping[str, Sample]
) -> Message:
    payload = Payload(timestamp=milliseconds())
    for sample in samples:
        metric, unit = metrics[sample.name], sample.engineering.unit
        properties = _value_properties(metric, sample)
        if unit != told[sample.name].engineering.unit:
            properties["engUnit"] = unit
        _add(payload, metric, sample, properties).is_historical = True
    return payload


def _in_order(samples: Iterable[Sample]) -> list[Sample]:
    return sorted(samples, key=lambda sample: sample.time)


def _stated(properties: Properties) -> Properties:
    return {key: value for key, value in properties.items() if value is not None}


def _is_plain(metric: Metric, sample: Sample) -> bool:
    return not (sample.fault or is_rounded(metric.datatype, sample.value))


def _value_properties(metric: Metric, sample: Sample) -> Properties:
    quality = _GOOD if not sample.fault else _STALE if sample.fault == Quality.NO_RESPONSE else _BAD
    exact = str(sample.value) if is_rounded(metric.datatype, sample.value) else None
    return _stated({"Quality": quality, "qualityReason": sample.fault, "exactValue": exact})


def _changing_properties(metric: Metric, sample: Sample) -> Properties:
    unit, low, high = sample.engineering
    return _value_properties(metric, sample) | _stated({"engUnit": unit, "engLow": low, "engHigh": high})


def _add(payload: Message, metric: Metric, sample: Sample, properties: Properties) -> Message:
    message, datatype = payload.metrics.add(alias=metric.alias, timestamp=sample.time), metric.datatype
    if sample.value is not None and not fits(datatype, sample.value):
        # It was read when the point had another type.
        message.datatype = datatype = datatype_of_value(sample.value)
    put_value(message, datatype, sample.value)
    for key, value in properties.items():
        kind = _PROPERTY_TYPES.get(key, DataType.String)
        message.properties.keys.append(key)
        put_value(message.properties.values.add(type=kind), kind, value)
    return message


def _add_node_metric(payload: Message, name: str, datatype: DataType, value: Value) -> Message:
    message = payload.metrics.add(name=name, timestamp=payload.timestamp, datatype=datatype)
    put_value(message, datatype, value)
    return message
