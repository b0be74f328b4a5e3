"""Scans in this process, against simulated lines."""

import json
from functools import cache

from gateway.commissioning import order
from gateway.commissioning.recognition import known_models
from gateway.commissioning.search import Search
from gateway.commissioning.target import make_bus
from gateway.simulator import RegisterBank
from tests.support.command import cli

models = cache(known_models)


class Notebook:
    def __init__(self):
        self.shown, self.said = [], []

    def progress(self, doing, share):
        assert 0 <= share <= 1

    def found(self, unit):
        self.shown.append(unit.unit_id)

    def say(self, text):
        self.said.append(text)


class Taciturn(RegisterBank):
    """Ignores what others refuse."""

    def handle(self, pdu):
        reply = super().handle(pdu)
        return None if reply[0] & 0x80 else reply


class PairsOnly(RegisterBank):
    def handle(self, pdu):
        if pdu[0] in (3, 4) and (pdu[2] % 2 or pdu[4] % 2):
            return bytes([pdu[0] | 0x80, 2])
        return super().handle(pdu)


def make_search(target, units, *, bauds=(9600,), parities=("none",), timeout=0.08, known=None, **line):
    bus = make_bus(str(target), retries=1, **line)
    known = models() if known is None else known
    settings = (
        order.serial_settings(bus, bauds, parities, known, full=False)
        if bus.serial
        else order.host_settings(bus)
    )
    return Search(order.make_order(settings, list(units), full=False), known, Notebook(), timeout)


async def find(target, units, **options):
    search = make_search(target, units, **options)
    await search.run()
    return search.findings


def profiles(findings):
    return {unit.unit_id: unit.profile for unit in findings.units}


async def report(*arguments):
    done = await cli(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
