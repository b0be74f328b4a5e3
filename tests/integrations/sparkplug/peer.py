"""Decodes and encodes with pysparkplug, one JSON line at a time. It runs in that package's own venv."""

import json
import sys

import pysparkplug as psp
from pysparkplug._protobuf import Payload

VERBS = {
    "NBIRTH": psp.NBirth,
    "DBIRTH": psp.DBirth,
    "DDATA": psp.DData,
    "NDEATH": psp.NDeath,
    "DDEATH": psp.DDeath,
}
births = {}


def stated(message, field):
    return getattr(message, field) if message.HasField(field) else None


def describe(metric, wire):
    """pysparkplug's classes leave out properties and what was absent, so those come from its schema."""
    properties = dict(zip(wire.properties.keys, wire.properties.values, strict=True))
    return {
        "name": metric.name,
        "value": metric.value,
        "alias": metric.alias,
        "timestamp": metric.timestamp,
        "datatype": metric.datatype.name,
        "is_null": metric.is_null,
        "is_historical": metric.is_historical,
        "fields": [field.name for field, _ in wire.ListFields()],
        "properties": {
            key: None if value.is_null else getattr(value, psp.DataType(value.type).field)
            for key, value in properties.items()
        },
        "property_types": {key: value.type for key, value in properties.items()},
    }


def decode(topic, payload):
    topic, raw = psp.Topic.from_str(topic), bytes.fromhex(payload)
    verb, device = str(topic.message_type), topic.device_id
    decoded = VERBS[verb].decode(raw, birth=births[device] if verb == "DDATA" else None)
    if verb == "DBIRTH":
        births[device] = decoded
    wire = Payload.FromString(raw)
    metrics = [decoded.bd_seq_metric] if verb == "NDEATH" else getattr(decoded, "metrics", [])
    return {
        "verb": verb,
        "device": device,
        "seq": stated(wire, "seq"),
        "timestamp": stated(wire, "timestamp"),
        "metrics": [describe(*pair) for pair in zip(metrics, wire.metrics, strict=True)],
    }


def encode(metrics, typed):
    made = [
        psp.Metric(
            **{"timestamp": None, "name": None} | metric | {"datatype": psp.DataType[metric["datatype"]]}
        )
        for metric in metrics
    ]
    return psp.DCmd(psp.get_current_timestamp(), tuple(made)).encode(include_dtypes=typed).hex()


def state(timestamp, online):
    return psp.State(timestamp, online).encode().hex()


if __name__ == "__main__":
    for line in sys.stdin:
        job, *arguments = json.loads(line)
        try:
            answer = {"ok": {"decode": decode, "encode": encode, "state": state}[job](*arguments)}
        except Exception as error:
            answer = {"error": repr(error)}
        print(json.dumps(answer), flush=True)
