import asyncio
import os
import re
import shutil
import socket

import pytest
import serial

from gateway.simulator import Line, RegisterBank, create, serve_pty, serve_tcp, serve_udp
from gateway.simulator.framing import RequestReader
from tests.simulator.master import PATIENCE, hx, master_of, rtu, until

READ, REPLY = rtu("01 03 0000 0001"), rtu("01 03 02 0007")
needs_mbpoll = pytest.mark.skipif(shutil.which("mbpoll") is None, reason="mbpoll is not installed")


def bank_line(framing="rtu"):
    return Line({1: RegisterBank(holding={0: 7})}, framing)


async def over_serial(path, request, size, baud=9600):
    def exchange():
        with serial.Serial(str(path), baud, timeout=PATIENCE, exclusive=True) as port:
            port.write(request)
            return port.read(size)

    return await asyncio.to_thread(exchange)


@pytest.mark.parametrize(
    ("framing", "sent", "reply"),
    [
        ("rtu", READ, REPLY),
        ("ascii", b":010300000001FB\r\n", b":0103020007F3\r\n"),
        ("tcp", hx("1234 0000 0006 01 03 0000 0001"), hx("1234 0000 0005 01 03 02 0007")),
    ],
)
async def test_each_framing_on_each_link(framing, sent, reply):
    line, loop = bank_line(framing), asyncio.get_running_loop()
    async with master_of(line) as master, serve_pty(line) as port, serve_udp(line) as udp:
        await master.expect(sent, reply)
        assert await over_serial(port.path, sent, len(reply)) == reply
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.setblocking(False)
            client.sendto(sent, (udp.host, udp.port))
            assert await asyncio.wait_for(loop.sock_recv(client, 600), PATIENCE) == reply
    assert [frame[1:] for frame in line.transcript] == [("request", sent), ("reply", reply)] * 3
    reader = RequestReader(framing)
    assert [each.raw for byte in sent * 2 for each in reader.feed(bytes([byte]), 0)] == [sent, sent]


def test_a_pause_ends_an_incomplete_frame():
    reader = RequestReader("rtu")
    assert reader.feed(READ[:5], 0) == []
    assert [(each.raw, each.intact) for each in reader.feed(READ, 0.2)] == [(READ, True)]


async def test_transcript_is_bounded():
    line = Line({1: RegisterBank(holding={0: 7})}, transcript_size=3)
    async with master_of(line) as master:
        await master.expect(READ * 5, REPLY * 5)
    assert len(line.transcript) == 3


async def test_only_the_fcl1210_answers_a_bad_crc_and_unit_255():
    line = Line({1: create("fcl1210"), 2: create("tt510")})
    async with master_of(line) as master:
        master.send(hx("02 03 0000 0001 0000"))
        await until(lambda: line.requests)
        await master.expect(hx("01 03 0000 0001 0000"), rtu("01 83 05"))
        await master.expect(rtu("FF 03 001E 0001"), rtu("FF 03 02 0001"))


async def test_broadcast_is_executed_and_not_answered():
    line = Line({1: create("tt510"), 2: create("tt510")})
    async with master_of(line) as master:
        await master.expect(rtu("00 10 0009 0001 02 0007") + rtu("01 03 0009 0001"), REPLY)
    assert line.devices[2].holding[9] == 7


async def test_unit_0_is_ordinary_in_tcp_framing():
    async with master_of(Line({0: RegisterBank(holding={0: 7})}, "tcp")) as master:
        await master.expect(hx("0001 0000 0006 00 03 0000 0001"), hx("0001 0000 0005 00 03 02 0007"))


async def test_a_new_address_takes_effect_and_may_clash():
    line = Line({1: create("fcl1210"), 3: create("tt510"), 4: create("tt510")})
    async with master_of(line) as master:
        await master.expect(rtu("01 06 001E 0002"), rtu("01 06 001E 0002"))
        await master.expect(rtu("03 10 0002 0001 02 0004"), rtu("03 10 0002 0001"))
        unanswered = rtu("01 03 001E 0001") + rtu("03 03 0000 0001") + rtu("04 03 0000 0001")
        await master.expect(unanswered + rtu("02 03 001E 0001"), rtu("02 03 02 0002"))


async def test_pty_survives_reopening_and_replugging(tmp_path):
    path = tmp_path / "port"
    async with serve_pty(bank_line(), path) as port:
        assert [await over_serial(path, READ, 7) for _ in range(2)] == [REPLY, REPLY]
        port.unplug()
        assert not os.path.lexists(path)
        port.replug()
        assert await over_serial(path, READ, 7) == REPLY
    assert not os.path.lexists(path)


async def test_pty_replaces_only_a_link_to_a_pty(tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "file")
    for name in ("file", "link"):
        with pytest.raises(FileExistsError):
            async with serve_pty(bank_line(), tmp_path / name):
                pass
        assert (tmp_path / name).read_text() == "mine"
    (tmp_path / "leftover").symlink_to("/dev/pts/999999")
    async with serve_pty(bank_line(), tmp_path / "leftover") as port:
        assert await over_serial(port.path, READ, 7) == REPLY


async def test_pacing_takes_the_time_of_both_frames_and_the_turnaround():
    line = Line({1: RegisterBank(holding=dict.fromkeys(range(40), 0))})
    async with serve_pty(line, baud=9600, turnaround=0.02) as port:
        assert await over_serial(port.path, rtu("01 03 0000 0028"), 85) == rtu("01 03 50" + "00" * 80)
    request, reply = line.transcript
    assert reply.time - request.time >= (8 + 85) / 960 + 0.02 - 1e-6


@pytest.mark.parametrize("baud", [19200, 14400])
@pytest.mark.parametrize(("wrong_baud", "garbage"), [("silence", 0), ("garbage", 8)])
async def test_only_the_right_baud_rate_is_answered(baud, wrong_baud, garbage):
    line = bank_line()
    async with serve_pty(line, baud=baud, wrong_baud=wrong_baud) as port:
        assert len(await over_serial(port.path, READ, garbage, baud=9600)) == garbage
        await until(lambda: line.requests)
        assert await over_serial(port.path, READ, 7, baud=baud) == REPLY
    assert line.replies == [REPLY]


async def test_a_new_baud_rate_takes_effect():
    async with serve_pty(Line({1: create("fcl1210")}), baud=9600, wrong_baud="silence") as port:
        await over_serial(port.path, rtu("01 06 001F 0004"), 8)
        assert await over_serial(port.path, rtu("01 03 001F 0001"), 7, baud=19200) == rtu("01 03 02 0004")


async def mbpoll(arguments):
    process = await asyncio.create_subprocess_exec(
        "mbpoll", "-1", "-0", "-o", "10", *arguments.split(), stdout=asyncio.subprocess.PIPE
    )
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)


@needs_mbpoll
async def test_mbpoll_over_rtu():
    sensor = create("fcl1210")
    async with serve_pty(Line({1: sensor}), baud=9600, wrong_baud="silence") as port:
        link = f"-m rtu -b 9600 -P none {port.path}"
        assert await mbpoll(f"-t 3 -r 0 -c 2 {link}") == ["998", "526"]
        assert await mbpoll(f"-t 4:float -r 0 {link}") == ["9.99394"]
        await mbpoll(f"-t 4 -r 36 {link} 700")
    assert sensor.writes == [(6, 0x24, (700,))]


@needs_mbpoll
async def test_mbpoll_over_tcp():
    async with serve_tcp(Line({1: create("dam-e-rtd")}, "tcp")) as server:
        link = f"-m tcp -p {server.port} {server.host}"
        assert await mbpoll(f"-t 3:int -r 258 {link}") == ["13107"]
        await mbpoll(f"-t 0 -r 3 {link} 1 0 1")
        assert await mbpoll(f"-t 0 -r 2 -c 4 {link}") == ["0", "1", "0", "1"]
