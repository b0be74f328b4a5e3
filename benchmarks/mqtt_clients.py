"""Why the client is mqttium: what one QoS 0 publish costs the process, in bursts of 100."""

import asyncio
import time
from collections.abc import Callable
from statistics import median

import paho.mqtt.client as paho

from benchmarks.harness import Tally, bench_rig, print_table
from gateway.config.site import MqttConfig
from gateway.mqtt.connection import connect

BURSTS = 300


async def _cost(tally: Tally, publish: Callable[[str, bytes], object]) -> float:
    delivered, began = tally.count(), time.process_time()
    for _ in range(BURSTS):
        for point in range(100):
            publish(f"modbus/d/points/p{point}", b"123.4")
        await asyncio.sleep(0.005)
    await tally.flowing(delivered + BURSTS * 100)
    return (time.process_time() - began) / (BURSTS * 100) * 1e6


async def report(rounds: int) -> None:
    async with bench_rig() as rig:
        tally = Tally(rig, "modbus/#")
        # aiomqtt adds its own cost on top of paho's, so paho alone is its best case.
        old = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        old.connect("127.0.0.1", rig.broker.port)
        old.loop(1)
        async with connect(
            MqttConfig(url=rig.broker.url), "bench", v5=True, will=None, on_message=print
        ) as new:
            while not tally.count():
                new.publish("modbus/ready", b"")
                await asyncio.sleep(0.1)
            runs = [(await _cost(tally, old.publish), await _cost(tally, new.publish)) for _ in range(rounds)]
        old.disconnect()
    names = ("paho, which aiomqtt wraps", "mqttium")
    rows = [[name, f"{median(run[n] for run in runs):.1f} µs"] for n, name in enumerate(names)]
    print_table("MQTT clients", ["", "CPU for one publish"], rows)
