import asyncio
import os

import pytest
import serial

from gateway.simulator import Faults, Line, RegisterBank, create, serve_pty, serve_tcp
from tests.simulator.master import PATIENCE, Clock, connect, hx, master_of, rtu, until

READ_A, REPLY_A = rtu("01 03 0000 0001"), rtu("01 03 02 000A")
READ_B, REPLY_B = rtu("01 03 0001 0001"), rtu("01 03 02 000B")
READ_BOTH = rtu("01 03 0000 0002")
READ_OTHER, REPLY_OTHER = rtu("02 03 0000 0001"), rtu("02 03 02 000C")
WRITE = rtu("01 06 0000 0004")


@pytest.fixture
def line():
    return Line({1: RegisterBank(holding={0: 10, 1: 11}, coils={0: 0}), 2: RegisterBank(holding={0: 12})})


@pytest.mark.parametrize(
    ("kind", "settings", "sent", "reply"),
    [
        ("wrong_unit", {}, READ_A, rtu("02 03 02 000A")),
        ("wrong_function", {}, READ_A, rtu("01 04 02 000A")),
        ("wrong_byte_count", {}, READ_A, rtu("01 03 04 0000 000A")),
        ("wrong_byte_count", {}, READ_BOTH, REPLY_B),
        ("wrong_echo", {}, WRITE, rtu("01 06 0000 0005")),
        ("bad_crc", {}, READ_A, hx("01 03 02 001A") + REPLY_A[-2:]),
        ("bad_request", {}, READ_A, b""),
        ("echo", {}, READ_A, READ_A + REPLY_A),
        ("pieces", {}, READ_A, REPLY_A),
        ("dead", {}, READ_A, b""),
        ("lost_reply", {}, READ_A, b""),
        ("exception", {}, READ_A, rtu("01 83 06")),
        ("exception_0a", {}, READ_A, rtu("01 83 0A")),
        ("exception_0b", {}, READ_A, rtu("01 83 0B")),
        ("holes", {"addresses": [1], "code": 3}, READ_A + READ_BOTH, REPLY_A + rtu("01 83 03")),
        ("long_block", {"limit": 1}, READ_A + READ_BOTH, REPLY_A + rtu("01 83 03")),
        ("only_06", {}, WRITE + rtu("01 10 0000 0001 02 0004"), WRITE + rtu("01 90 01")),
        ("only_16", {}, WRITE, rtu("01 86 01")),
        ("counter_glitch", {"addresses": [1]}, READ_A + READ_BOTH, REPLY_A + rtu("01 03 04 000A 0000")),
    ],
)
async def test_a_fault_hits_its_unit_once(line, kind, settings, sent, reply):
    line.faults.add(kind, unit=1, count=1, **settings)
    async with master_of(line) as master:
        await master.expect(READ_OTHER, REPLY_OTHER)
        await master.expect(sent, reply)
        await master.expect(READ_B, REPLY_B)
    assert line.faults.injected == {kind: 1}


async def test_wrong_transaction():
    line = Line({1: RegisterBank(holding={0: 10})}, "tcp")
    line.faults.add("wrong_transaction")
    async with master_of(line) as master:
        await master.expect(hx("0001 0000 0006 01 03 0000 0001"), hx("8001 0000 0005 01 03 02 000A"))


async def test_the_fcl1210_complains_of_a_bad_request():
    line = Line({1: create("fcl1210")})
    line.faults.add("bad_request")
    async with master_of(line) as master:
        await master.expect(rtu("01 06 0024 02BC"), rtu("01 86 05"))
    assert line.devices[1].writes == []


@pytest.mark.parametrize(("kind", "end"), [("noise_before", slice(1, 8)), ("noise_after", slice(0, 7))])
async def test_noise(line, kind, end):
    line.faults.add(kind, limit=1)
    async with master_of(line) as master:
        master.send(READ_A)
        assert (await master.receive(8))[end] == REPLY_A


async def test_pieces_leave_pauses(line):
    line.faults.add("pieces", seconds=600)
    async with master_of(line) as master:
        await master.expect(READ_A, REPLY_A[:3])
        assert line.replies == []


@pytest.mark.parametrize(("kind", "executed"), [("dead", 0), ("lost_reply", 1)])
async def test_an_echo_of_an_unanswered_write(line, kind, executed):
    line.faults.add("echo", unit=1)
    line.faults.add(kind, unit=1)
    async with master_of(line) as master:
        await master.expect(WRITE + READ_OTHER, WRITE + REPLY_OTHER)
    assert len(line.devices[1].writes) == executed


async def test_a_late_unit_stays_in_order_while_others_go_on(line):
    line.faults.add("late", count=1, seconds=0.1)
    async with master_of(line) as master:
        await master.expect(READ_A + READ_B + READ_OTHER, REPLY_OTHER + REPLY_A + REPLY_B)
    assert line.transcript[-2].time - line.transcript[0].time >= 0.1


async def test_one_behind_until_it_catches_up(line):
    line.faults.add("one_behind", unit=1)
    async with master_of(line) as master:
        await master.expect(READ_A + READ_OTHER, REPLY_OTHER)
        await master.expect(READ_B + READ_OTHER, REPLY_A + REPLY_OTHER)
        line.faults.remove("one_behind")
        await master.expect(READ_A, REPLY_B + REPLY_A)


async def test_a_converter_passes_an_old_reply_to_the_next_connection(line):
    line.faults.add("one_behind", count=1)
    async with serve_tcp(line) as server:
        async with connect(server) as master:
            await master.expect(READ_A + READ_OTHER, REPLY_OTHER)
        await until(lambda: not server.connections)
        async with connect(server) as master:
            await master.expect(READ_B, REPLY_A + REPLY_B)


@pytest.mark.parametrize(
    ("write", "read", "old", "new"),
    [
        (WRITE, READ_A, REPLY_A, rtu("01 03 02 0004")),
        (rtu("01 05 0000 FF00"), rtu("01 01 0000 0001"), rtu("01 01 01 00"), rtu("01 01 01 01")),
    ],
)
async def test_slow_readback(line, write, read, old, new):
    clock = line.devices[1].clock = Clock()
    line.faults.add("slow_readback", count=1, seconds=1)
    async with master_of(line) as master:
        await master.expect(write + read, write + old)
        clock.now += 1
        await master.expect(read, new)


async def test_unplug(line, tmp_path):
    path = tmp_path / "port"
    line.faults.add("unplug", count=1, seconds=0.05)
    async with serve_pty(line, path):
        with serial.Serial(str(path), timeout=PATIENCE) as port, pytest.raises(serial.SerialException):
            port.write(READ_A)
            await asyncio.to_thread(port.read, 7)
        await until(lambda: os.path.exists(path))
        with serial.Serial(str(path), timeout=PATIENCE) as port:
            port.write(READ_A)
            assert await asyncio.to_thread(port.read, 7) == REPLY_A


async def test_reboot(line):
    line.faults.add("reboot", count=1, seconds=0.05)
    async with serve_tcp(line) as server:
        async with connect(server) as master:
            with pytest.raises(ConnectionResetError):
                await master.expect(READ_A, REPLY_A)
        await until(lambda: server.listening)
        async with connect(server) as master:
            await master.expect(READ_A, REPLY_A)
        server.stop()
        with pytest.raises(ConnectionRefusedError):
            await asyncio.open_connection(server.host, server.port)


async def test_half_open_spares_a_new_connection(line):
    line.faults.add("half_open", count=1)
    async with serve_tcp(line) as server, connect(server) as first:
        first.send(READ_A)
        await until(lambda: line.requests)
        first.send(READ_A)
        async with connect(server) as second:
            await second.expect(READ_B, REPLY_B)
            assert len(server.connections) == 2
    assert line.replies == [REPLY_B]


async def test_single_connection(line):
    line.faults.add("single_connection")
    async with serve_tcp(line) as server, connect(server) as first:
        await first.expect(READ_A, REPLY_A)
        with pytest.raises(ConnectionError):
            async with connect(server) as second:
                await second.receive(1)
        await first.expect(READ_A, REPLY_A)


@pytest.mark.parametrize(("seconds", "heard"), [(600, []), (0, [READ_A])])
async def test_deaf_after_accept(line, seconds, heard):
    line.faults.add("deaf_after_accept", seconds=seconds)
    async with master_of(line) as master:
        master.send(READ_A)
        master.writer.write_eof()
        await asyncio.wait_for(master.reader.read(), PATIENCE)
    assert line.requests == heard


async def test_idle_close_reaches_a_connection_that_is_already_open(line):
    async with master_of(line) as master:
        await master.expect(READ_A, REPLY_A)
        line.faults.add("idle_close", seconds=0.05)
        assert await asyncio.wait_for(master.reader.read(), PATIENCE) == b""
    assert line.faults.injected == {"idle_close": 1}


def test_probability_follows_the_seed():
    def run(seed):
        faults = Faults(seed)
        faults.add("dead", probability=0.1)
        hits = [index for index in range(2000) if faults.fire("dead", 1)]
        assert 140 < len(hits) == faults.injected["dead"] < 260
        return hits

    assert run(1) == run(1) != run(2)


def test_remove_for_one_unit():
    faults = Faults()
    faults.add("dead", unit=1)
    faults.add("dead", unit=2)
    faults.remove("dead", unit=1)
    assert [bool(faults.fire("dead", unit)) for unit in (1, 2)] == [False, True]
