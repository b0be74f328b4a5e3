import struct

import pytest

from gateway.simulator import create
from tests.simulator.master import Clock, hx, read, write


@pytest.mark.parametrize(
    ("name", "sent", "code"),
    [
        ("fcl1210", "10 0024 0001 02 02BC", 1),
        ("fcl1210", "03 0050 0001", 2),
        ("fcl1210", "04 001E 0001", 2),
        ("fcl1210", "03 0013 0002", 3),
        ("fcl1210", "03 003B 0002", 3),
        ("fcl1210", "06 0024 0579", 4),
        ("fcl1210", "06 0021 0065", 4),
        ("fcl1210", "06 0041 7FFF", 4),
        ("fcl1210", "06 001C 03E8", 6),
        ("hikmicro-pyrometer", "06 0201 03B6", 1),
        ("hikmicro-pyrometer", "03 0220 0004", 2),
        ("hikmicro-pyrometer", "03 0235 0003", 2),
        ("hikmicro-pyrometer", "03 02A0 0001", 2),
        ("hikmicro-pyrometer", "10 0210 0001 02 0000", 2),
        ("hikmicro-pyrometer", "10 0200 0001 02 0000", 3),
        ("hikmicro-pyrometer", "10 0212 0001 02 0001", 3),
        ("hikmicro-pyrometer", "10 0220 0001 02 176F", 3),
        ("hikmicro-pyrometer", "10 0200 0079 F2" + "0001" * 121, 3),
        ("panel-indicator", "04 0000 0001", 1),
        ("panel-indicator", "10 0010 0001 02 0001", 1),
        ("panel-indicator", "03 0019 0001", 2),
        ("panel-indicator", "03 0000 0005", 3),
        ("panel-indicator", "06 0000 0001", 3),
        ("panel-indicator", "06 0011 0001", 4),
        ("panel-indicator", "06 0010 2710", 4),
        ("ct-controller", "06 0000 0001", 2),
        ("tt510", "06 0004 A5A5", 1),
        ("tt510", "03 0018 0002", 1),
        ("tt510", "03 0000 000A", 2),
        ("dam-e-rtd", "08 0000 0000", 1),
        ("dam-e-rtd", "04 010B 0002", 2),
        ("dam-e-rtd", "06 0100 0099", 2),
        ("dam-e-rtd", "14 07 06 0000 03FF 0001", 2),
    ],
)
def test_refusal(name, sent, code):
    device = create(name)
    assert device.handle(hx(sent)) == bytes([hx(sent)[0] | 0x80, code])
    assert device.writes == []


def test_create_names_what_it_does_not_know():
    with pytest.raises(ValueError, match="there are fcl1210"):
        create("fcl")
    with pytest.raises(ValueError, match="no option 'clorine'"):
        create("fcl1210", clorine=1)


def test_drift_stays_near_the_true_value():
    sensor, seen = create("fcl1210", drift=True, clock=Clock()), set()
    for sensor.clock.now in range(100):
        seen.update(read(sensor, 0, function=4))
    assert len(seen) > 10
    assert 975 < min(seen) < max(seen) < 1020


def calibrate(sensor, command):
    assert write(sensor, 0x43, command) is None
    sensor.clock.now += 4.9
    assert read(sensor, 0x40, 4) == [0x60, 0, 0, 1]
    sensor.clock.now += 0.2
    return read(sensor, 0x43)[0]


def test_fcl1210_calibration_removes_the_electrodes_errors():
    sensor = create("fcl1210", clock=Clock(), chlorine=5.0, sensitivity=0.8, zero_error=0.2)
    assert read(sensor, 0, function=4) == [420]
    assert calibrate(sensor, 1) == 2
    assert calibrate(sensor, 500) == 0
    assert (read(sensor, 0, function=4), read(sensor, 0x19, 4)) == ([500], [2, 0, 0x020E, 840])
    sensor.chlorine = 0
    assert calibrate(sensor, 1) == 0
    sensor.chlorine = 2.5
    assert (read(sensor, 0, function=4), read(sensor, 0x19, 4)) == ([250], [3, 25, 0x020E, 800])
    assert calibrate(sensor, 250) == 0
    assert read(sensor, 0x19, 2) == [2, 0]
    write(sensor, 0x43, 0x7FFF)
    assert (read(sensor, 0, function=4), read(sensor, 0x19)) == ([220], [0])


@pytest.mark.parametrize(
    ("options", "status"),
    [({"calibration_failure": n}, n) for n in (2, 3, 4)] + [({"chlorine": 30}, 3), ({"chlorine": 1}, 4)],
)
def test_fcl1210_failed_calibration_changes_nothing(options, status):
    sensor = create("fcl1210", clock=Clock(), **options)
    assert calibrate(sensor, 500) == status
    assert (read(sensor, 0x19, 4), read(sensor, 0x40)) == ([0, 0, 0x020E, 1000], [0x10])


@pytest.mark.parametrize(
    ("temperature", "count", "number"), [(150, 0x7FFF, 110.1), (-20, 0x8000, -10.1), (-5, 0xFFCE, -5)]
)
def test_fcl1210_views_agree(temperature, count, number):
    sensor = create("fcl1210", temperature=temperature)
    low, high = read(sensor, 8, 2)
    assert read(sensor, 8, function=4) == [count]
    assert struct.pack(">HH", high, low) == struct.pack(">f", number)


def test_fcl1210_shares_one_register_between_offset_and_manual_temperature():
    sensor = create("fcl1210")
    write(sensor, 0x21, -50)
    assert read(sensor, 8, function=4) == [200]
    write(sensor, 0x20, 0)
    assert read(sensor, 0x21) == [250]
    write(sensor, 0x21, 900)
    assert read(sensor, 8, function=4) == [900]
    write(sensor, 0x20, 1)
    assert read(sensor, 0x21) == [0xFFCE]


def test_fcl1210_factory_reset_keeps_the_baud_rate_and_restarts():
    sensor = create("fcl1210", clock=Clock())
    for address, value in ((0x1F, 1), (0x24, 700), (0x40, 0x50), (0x41, 0x7FFF)):
        write(sensor, address, value)
    assert sensor.handle(hx("03 0024 0001")) is None
    sensor.clock.now += 1
    assert (read(sensor, 0x1F, 6), read(sensor, 0x40)) == ([1, 1, 0, 0, 1, 400], [0x10])


def write16(device, address, *values):
    return write(device, address, *values, function=16)


@pytest.mark.parametrize(("temperature", "code"), [(599.9, 0x0C), (1800.1, 0x0D)])
def test_pyrometer_out_of_range_still_gives_its_range(temperature, code):
    pyrometer = create("hikmicro-pyrometer", temperature=temperature)
    assert read(pyrometer, 0x230, 4, function=4) == code
    assert read(pyrometer, 0x232, 2, function=4) == [600, 1800]


@pytest.mark.parametrize(
    ("settings", "millidegrees"),
    [
        ((0xFF00, 1, 110, -50), 930_000),
        ((0xFF00, 2, 100, 0, 8500, 8625, 6000, 6000, 1), 862_500),
        ((0xFF00, 3, 100, 0, 8000, 8100, 10000, 10300, 1), 865_000),
        ((0, 1, 110, -50), 850_000),
    ],
)
def test_pyrometer_compensation(settings, millidegrees):
    pyrometer = create("hikmicro-pyrometer")
    assert write16(pyrometer, 0x250, *settings) is None
    assert read(pyrometer, 0x230, 2, function=4) == list(divmod(millidegrees, 65536))


def test_pyrometer_refuses_two_equal_points():
    assert write16(create("hikmicro-pyrometer"), 0x251, 3, 100, 0, 8000, 8100, 8000, 8200, 1) == 4


def test_pyrometer_calibrates_one_output():
    pyrometer = create("hikmicro-pyrometer")
    assert write16(pyrometer, 0x240, 1, 0xFF00, 0, 1200) is None
    write16(pyrometer, 0x280, 0xFF00, 1)
    write16(pyrometer, 0x286, 0, 12000, 0, 11750)
    write16(pyrometer, 0x28E, 2, 1)
    assert (pyrometer.output_current(1), pyrometer.output_current(2)) == (12, 11.75)
    assert read(pyrometer, 0x282, 4) == [0, 1000, 0xFFFF, 0x10000 - 250]


def test_pyrometer_simulation_limits_follow_its_mode():
    pyrometer = create("hikmicro-pyrometer")
    assert write16(pyrometer, 0x242, 0, 65000) == 3
    write16(pyrometer, 0x240, 2)
    assert (write16(pyrometer, 0x242, 0, 65000), write16(pyrometer, 0x242, 0, 1200)) == (None, 3)


def test_pyrometer_presets():
    pyrometer = create("hikmicro-pyrometer")
    for address, *values in ((0x201, 950), (0x2A0, 3, 1), (0x201, 500), (0x2A0, 3, 0)):
        write16(pyrometer, address, *values)
    assert read(pyrometer, 0x201) == [950]
    write16(pyrometer, 0x2A0, 3, 2)
    write16(pyrometer, 0x2A0, 3, 0)
    assert read(pyrometer, 0x201) == [1000]


def test_pyrometer_dhcp_asks_for_a_restart_and_locks_the_address():
    pyrometer = create("hikmicro-pyrometer", clock=Clock())
    assert (write16(pyrometer, 0x2BC, 0xFF00), read(pyrometer, 0x2BC)) == (0x0E, [0xFF00])
    assert write16(pyrometer, 0x2BD, 0x000A, 0x0100) == 6
    assert write16(pyrometer, 0x2F9, 1) is None
    assert pyrometer.handle(hx("03 0200 0001")) is None


def test_panel_indicator_follows_its_settings():
    meter = create("panel-indicator")
    write(meter, 16, -100)
    assert read(meter, 0, 2) == [850, 1]
    write(meter, 1, 0)
    assert read(meter, 0, 2) == [0x10000 - 5, 0]


def test_panel_indicator_alarm_has_a_deadband_and_the_peak_holds():
    meter, states = create("panel-indicator"), []
    write(meter, 19, 1)
    write(meter, 7, 1000)
    for meter.pv in (99.9, 100.0, 99.8, 99.6):
        states += read(meter, 4)
    assert (states, read(meter, 5)) == ([0, 2, 2, 0], [1000])


def test_ct_controller_remote():
    controller = create("ct-controller")
    write(controller, 2, 1)
    assert controller.remote


def test_tt510_key_and_write_protection():
    transmitter = create("tt510", temperature=-1.5, write_protected=True)
    assert (read(transmitter, 0), write16(transmitter, 4, 0xA5A5)) == ([0x10000 - 15], 3)
    assert not transmitter.unlocked
    transmitter.write_protected = False
    write16(transmitter, 4, 0xA5A5)
    assert transmitter.unlocked


def test_dam_counts_follow_the_range():
    module = create("dam-e-rtd")
    module.temperatures[1] = 120
    assert read(module, 0x102, 2, function=4) == [39321, 0]
    write(module, 0x101, 0x24)
    assert read(module, 0x102, 2, function=4) == [13107, 0]


@pytest.mark.parametrize("saved", [False, True])
def test_dam_calibration_survives_a_power_cycle_only_when_saved(saved):
    module, save = create("dam-e-rtd", restart_time=0), hx("15 0B 06 0000 0080 0002 0064 0000")
    write16(module, 0x8003, 100, 0)
    assert read(module, 0x102, function=4) == [13207]
    if saved:
        write(module, 0x8000, 0)
    assert module.handle(save) == (save if saved else hx("95 02"))
    module.power_cycle()
    assert read(module, 0x102, function=4) == [13207 if saved else 13107]
    assert module.handle(save) == hx("95 02")


@pytest.mark.parametrize(("record_size", "text"), [(1, b"DAM-"), (2, b"ME12")])
def test_dam_version_shows_the_record_addressing(record_size, text):
    reply = create("dam-e-rtd", record_size=record_size).handle(hx("14 07 06 0000 0020 0002"))
    assert reply[4:] == text
