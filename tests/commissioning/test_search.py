import asyncio

import pytest

from gateway.commissioning import order
from gateway.commissioning.advice import closing_notes
from gateway.commissioning.findings import Run
from gateway.commissioning.session import Session
from gateway.commissioning.site_text import site_text
from gateway.commissioning.target import line_settings, make_bus
from gateway.config.load import load_site
from gateway.modbus import links, request
from gateway.modbus.errors import LinkDown
from gateway.simulator import INSTRUMENTS, Line, RegisterBank, create, serve_tcp
from tests.commissioning.bench import PairsOnly, Taciturn, find, make_search, models, profiles
from tests.support.waiting import until


def bank():
    return RegisterBank(holding=dict.fromkeys(range(10), 7))


def loaded(rig, findings):
    return load_site(rig.save(site_text(findings)))


async def mapped(target, addresses=(), **options):
    search = make_search(target, [1], **options)
    search.wants_map, search.addresses = True, addresses
    await search.run()
    return search.findings


def default_order(full=False):
    settings = order.serial_settings(make_bus("/dev/ttyUSB0"), [], [], models(), full=full)
    return order.make_order(settings, [], full=full)


def test_factory_settings_and_low_ids_come_first():
    passes = default_order().passes
    assert [line_settings(step.bus) for step in passes[:4]] == [
        "9600 8N1",
        "9600 8E1",
        "19200 8N1",
        "19200 8E1",
    ]
    assert list(passes[0].units) == [1, 2, 3, 4, 5, 247]


def test_a_full_scan_tries_every_id_at_every_setting_once():
    tried = [
        (step.bus.baud, step.bus.parity, unit) for step in default_order(True).passes for unit in step.units
    ]
    assert len(tried) == len(set(tried)) == 9 * 3 * 255
    assert min(unit for *_, unit in tried) == 1


async def test_it_only_reads_and_never_broadcasts(bare_rig):
    devices = dict(enumerate([*map(create, INSTRUMENTS), bank()], 1))
    line, server, _ = await bare_rig.tcp(devices, "rtu")
    search = make_search(server.address, range(1, 9), framing="rtu")
    search.wants_map, search.addresses = True, range(40)
    await search.run()
    assert profiles(search.findings) == dict(enumerate([*INSTRUMENTS, None], 1))
    assert {frame[1] for frame in line.requests} == {1, 2, 3, 4, 20, 43}
    assert 0 not in {frame[0] for frame in line.requests}
    assert not any(device.writes for device in devices.values())


@pytest.mark.parametrize(
    ("unit_id", "asked"),
    [(1, request.writes(6, 0, b"\0\1")[0]), (1, request.loopback(1)), (0, request.read("holding", 0, 1))],
)
async def test_a_session_refuses_anything_else(bare_rig, unit_id, asked):
    line, server, _ = await bare_rig.tcp({1: bank()})
    with pytest.raises(ValueError, match="only reads"):
        await Session("test", make_bus(server.address)).ask_once(unit_id, asked, 1)
    assert line.requests == []


async def test_a_tcp_header_addresses_no_unit_behind_a_transparent_converter(bare_rig):
    line, server, _ = await bare_rig.tcp({})
    await find(server.address, range(1, 5), framing="tcp")
    assert [frame[0] for frame in line.requests] == [0xF8] * 4
    assert server.accepted == 1


async def test_it_finds_the_baud_rate(bare_rig):
    _, port, _ = await bare_rig.serial({2: create("fcl1210")}, baud=38400, wrong_baud="garbage")
    findings = await find(port.path, [1, 2], bauds=(9600, 19200, 38400))
    assert [(unit.unit_id, unit.profile, unit.bus.baud) for unit in findings.units] == [(2, "fcl1210", 38400)]
    assert closing_notes(findings) == []


async def test_it_finds_the_parity_and_keeps_one_setting_a_port(bare_rig, monkeypatch):
    """A pty has no parity, so this stands in for the UART: a device hears only a master at its own."""
    by_parity = {"none": {1: create("fcl1210")}, "even": {2: create("tt510"), 3: create("tt510")}, "odd": {}}
    line, port, _ = await bare_rig.serial({})
    open_port = links._open_port

    def open_with_parity(bus):
        line.devices = by_parity[bus.parity]
        return open_port(bus.model_copy(update={"parity": "none"}))

    monkeypatch.setattr(links, "_open_port", open_with_parity)
    findings = await find(port.path, [1, 2, 3], parities=())
    assert [(unit.unit_id, unit.bus.parity) for unit in findings.units] == [
        (1, "none"),
        (2, "even"),
        (3, "even"),
    ]
    site = loaded(bare_rig, findings)
    assert (site.buses["line1"].parity, list(site.devices)) == ("even", ["tt510_2", "tt510_3"])
    assert "# Unit 1 is commented out: it talks at 9600 8N1" in site_text(findings)


async def test_a_setting_that_the_port_refuses_is_named_and_skipped(bare_rig):
    _, port, _ = await bare_rig.serial({1: create("tt510")})
    findings = await find(port.path, [1, 2], parities=("even", "none"))
    assert profiles(findings) == {1: "tt510"}
    assert closing_notes(findings) == ["The port refuses these settings, so they were not tried: 9600 8E1."]
    with pytest.raises(LinkDown, match="9600 8E1"):
        await find(port.path, [1], parities=("even",))


@pytest.mark.parametrize(
    ("link", "framing", "options"),
    [
        ("tcp", "tcp", {}),
        ("tcp", "rtu", {}),
        ("tcp", "ascii", {"framing": "ascii"}),
        ("udp", "tcp", {"udp": True}),
        ("udp", "rtu", {"udp": True}),
        ("serial", "ascii", {"framing": "ascii"}),
    ],
)
async def test_it_finds_the_framing(bare_rig, link, framing, options):
    *_, bus = await getattr(bare_rig, link)({2: create("panel-indicator")}, framing)
    site = loaded(bare_rig, await find(bus[link], [1, 2], **options))
    found = site.buses["line1"]
    assert (found.framing, str(getattr(found, link))) == (framing, bus[link])
    assert list(site.devices) == ["panel_indicator_2"]


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
async def test_a_slow_unit_is_found_and_makes_no_phantom(bare_rig, framing):
    line, server, _ = await bare_rig.tcp({2: bank()}, framing)
    line.faults.add("late", unit=2, seconds=0.6)
    findings = await find(server.address, range(1, 9), framing=framing, known=[])
    assert profiles(findings) == {2: None}
    assert loaded(bare_rig, findings).devices["unknown_2"].config.timeout >= 1.2


async def test_a_late_reply_under_another_id_makes_no_phantom(bare_rig):
    line, port, _ = await bare_rig.serial({1: bank()})
    line.faults.add("late", seconds=0.13)
    line.faults.add("wrong_unit")
    findings = await find(port.path, [1, 2, 3])
    assert line.replies[0][0] == 2
    assert findings.units == []
    assert "Replies from unit 2 came late or only once" in closing_notes(findings)[0]


async def test_a_refusal_shows_a_unit_but_a_converters_excuse_does_not(bare_rig):
    line, server, _ = await bare_rig.tcp({1: RegisterBank(), 2: bank(), 3: bank()})
    line.faults.add("exception_0b", unit=2)
    line.faults.add("exception_0a", unit=3)
    findings = await find(server.address, [1, 2, 3])
    assert profiles(findings) == {1: None}
    assert "placeholder" in site_text(findings)
    assert list(loaded(bare_rig, findings).devices) == ["unknown_1"]


async def test_a_unit_is_found_behind_a_converter_that_queues_requests(bare_rig):
    """It works on one request at a time, and takes 0.3 s to give up on an absent unit."""
    device = create("fcl1210")

    async def converter(reader, writer):
        try:
            while head := await reader.readexactly(7):
                pdu = await reader.readexactly(head[5] - 1)
                await asyncio.sleep(0 if head[6] == 7 else 0.3)
                reply = device.handle(pdu) if head[6] == 7 else bytes([pdu[0] | 0x80, 0x0B])
                writer.write(head[:5] + bytes([len(reply) + 1, head[6]]) + reply)
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()

    async with await asyncio.start_server(converter, "127.0.0.1", 0) as server:
        findings = await find(f"127.0.0.1:{server.sockets[0].getsockname()[1]}", range(1, 13))
    assert profiles(findings) == {7: "fcl1210"}


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_a_host_that_hangs_up_on_unknown_ids_is_scanned_to_the_end(bare_rig, framing):
    line, server, _ = await bare_rig.tcp({3: create("tt510")}, framing)
    receive = line.receive

    def hang_up_on_strangers(client, data, arrives):
        if data[6 if framing == "tcp" else 0] == 3:
            receive(client, data, arrives)
        else:
            for connection in list(server.connections):
                connection.reset()

    line.receive = hang_up_on_strangers
    findings = await find(server.address, range(1, 6))
    assert (profiles(findings), findings.complete) == ({3: "tt510"}, True)


async def test_a_device_that_answers_every_id_is_one_device(bare_rig):
    _, server, _ = await bare_rig.tcp(dict.fromkeys(range(1, 256), create("dam-e-rtd")))
    findings = await find(server.address, [], timeout=2)
    assert profiles(findings) == {1: "dam-e-rtd"}
    assert findings.units[0].answers_every_id


async def test_a_slow_device_that_answers_every_id_is_one_device_too(bare_rig):
    line, server, _ = await bare_rig.tcp(dict.fromkeys(range(1, 256), bank()))
    line.faults.add("late", seconds=0.15)
    findings = await find(server.address, [], known=[])
    assert [unit.answers_every_id for unit in findings.units] == [True]


async def test_a_converter_that_refuses_for_absent_units_hides_no_device(bare_rig):
    _, server, _ = await bare_rig.tcp(dict.fromkeys(range(1, 256), RegisterBank()) | {90: create("tt510")})
    assert profiles(await find(server.address, [], timeout=2)) == {1: None, 90: "tt510"}


async def test_a_device_that_ignores_wrong_addresses_is_examined_and_mapped(bare_rig):
    _, port, _ = await bare_rig.serial({1: Taciturn(holding=dict.fromkeys([0, 1, 2, 4], 5))})
    findings = await find(port.path, [1])
    assert (findings.units[0].profile, findings.units[0].sample) == (None, Run("holding", 0, 2))
    findings = await mapped(port.path, range(6), known=[], timeout=0.2)
    assert findings.units[0].map == [Run("holding", 0, 2), Run("holding", 4, 4)]


async def test_identical_devices_stay_apart_and_the_wildcard_id_is_left_out(bare_rig):
    _, server, _ = await bare_rig.tcp({1: bank(), 2: bank(), 9: create("fcl1210")})
    assert profiles(await find(server.address, [1, 2, 9, 255])) == {1: None, 2: None, 9: "fcl1210"}


async def test_a_device_of_its_own_at_255_is_kept(bare_rig):
    _, server, _ = await bare_rig.tcp({1: bank(), 255: create("tt510")})
    assert profiles(await find(server.address, [1, 255])) == {1: None, 255: "tt510"}


@pytest.mark.parametrize(
    ("fault", "count"), [("noise_before", None), ("bad_crc", 2), ("lost_reply", 1), ("echo", None)]
)
async def test_a_dirty_line_changes_nothing(bare_rig, fault, count):
    line, port, _ = await bare_rig.serial({1: create("fcl1210"), 3: create("tt510")})
    line.faults.add(fault, **({"count": count} if count else {}))
    findings = await find(port.path, [1, 2, 3, 4])
    assert profiles(findings) == {1: "fcl1210", 3: "tt510"}
    assert loaded(bare_rig, findings).buses["line1"].echo == (fault == "echo")


async def test_an_unplugged_port_ends_the_scan_and_keeps_the_findings(bare_rig):
    _, port, _ = await bare_rig.serial({1: create("fcl1210")})
    search = make_search(port.path, [])
    running = asyncio.create_task(search.run())
    await until(lambda: search.watcher.shown)
    port.unplug()
    with pytest.raises(LinkDown):
        await running
    assert (profiles(search.findings), search.findings.complete) == ({1: "fcl1210"}, False)


async def test_one_named_unit_is_asked_in_other_ways_too(bare_rig):
    _, server, _ = await bare_rig.tcp({1: Taciturn(input={0: 5, 1: 6})})
    findings = await find(server.address, [1], framing="tcp", known=[])
    assert findings.units[0].sample == Run("input", 0, 1)


async def test_the_map_finds_runs_in_every_table(bare_rig):
    def table(*spans):
        return {address: 1 for first, last in spans for address in range(first, last + 1)}

    device = RegisterBank(
        holding=table((3, 3), (10, 300), (990, 1010), (40000, 40002)),
        input=table((0x3000, 0x3004), (0x3010, 0x3011)),
        coils=table((0, 7)),
        functions={1, 3, 4},
        max_read=20,
    )
    _, server, _ = await bare_rig.tcp({1: device})
    assert (await mapped(server.address)).units[0].map == [
        *(
            Run("holding", 3, 3),
            Run("holding", 10, 300),
            Run("holding", 990, 1010),
            Run("holding", 40000, 40002),
        ),
        *(Run("input", 0x3000, 0x3004), Run("input", 0x3010, 0x3011), Run("coil", 0, 7)),
    ]


async def test_named_addresses_are_mapped_one_by_one_and_give_the_config_its_points(bare_rig):
    _, server, _ = await bare_rig.tcp({1: RegisterBank(input={7777: 1, 7778: 2, 7800: 3, 7801: 4})})
    findings = await mapped(server.address, range(7700, 7801))
    assert findings.units[0].map == [Run("input", 7777, 7778), Run("input", 7800, 7800)]
    assert list(loaded(bare_rig, findings).devices["unknown_1"].model.points) == ["input_7777", "input_7778"]


async def test_a_meter_that_answers_only_pairs_is_mapped(bare_rig):
    _, server, _ = await bare_rig.tcp({1: PairsOnly(input=dict.fromkeys([*range(14), 70, 71], 1))})
    findings = await mapped(server.address)
    assert findings.units[0].map == [Run("input", 0, 13, 2), Run("input", 70, 71, 2)]
    assert loaded(bare_rig, findings).devices["unknown_1"].model.points["input_2"].layout.registers == 2


async def test_a_device_that_answers_every_address_gets_a_note_and_no_map():
    line = Line({1: RegisterBank(holding=dict.fromkeys(range(0x10000), 0))}, "tcp")
    async with serve_tcp(line) as server:
        findings = await mapped(server.address)
    assert findings.notes == ["Unit 1 seems to answer every holding address, used or not."]
