"""The table of classes and the example of hints in docs/home-assistant.md."""

import re
from pathlib import Path

import pytest

from gateway.config.load import load_site
from gateway.integrations.homeassistant.classes import classify_number, classify_other, icon_of
from gateway.points.point import HomeAssistantHints, Point

PAGE = Path(__file__).parents[3] / "docs/home-assistant.md"


def classes(point, platform="sensor"):
    ignored = []
    facts = classify_number(point, platform, point.unit or "", lambda key, _: ignored.append(key))
    return facts["device_class"], facts.get("state_class"), facts["unit_of_measurement"], *ignored


@pytest.mark.parametrize(
    ("name", "unit", "more", "expected"),
    [
        ("t", "℃", {}, ("temperature", "measurement", "°C")),
        ("tempOffset", "°C", {}, (None, "measurement", "°C")),
        ("p", "MPa", {}, (None, "measurement", "MPa")),
        ("p", "mW", {}, ("power", "measurement", "mW")),
        ("acidity", "pH", {}, ("ph", "measurement", None)),
        ("ec", "\N{GREEK SMALL LETTER MU}S/cm", {}, ("conductivity", "measurement", "µS/cm")),
        ("e", "kWh", {}, ("energy", "total_increasing", "kWh")),
        ("net_energy", "kWh", {}, ("energy", "total", "kWh")),
        ("remaining", "kWh", {}, ("energy_storage", "measurement", "kWh")),
        ("water_total", "m3", {}, ("water", "total_increasing", "m³")),
        ("gas", "m³", {"counter": True}, ("gas", "total_increasing", "m³")),
        ("water_level", "L", {}, ("volume_storage", "measurement", "L")),
        ("air", "%RH", {}, ("humidity", "measurement", "%")),
        ("valve", "%", {}, (None, "measurement", "%")),
        ("power_factor_l1", None, {}, ("power_factor", "measurement", None)),
        ("starts", None, {"counter": True}, (None, "total_increasing", None)),
        ("limit", "V", {"category": "setting"}, ("voltage", None, "V")),
        ("event", None, {"category": "diagnostic"}, (None, None, None)),
    ],
)
def test_classes_come_from_the_unit_and_the_name(name, unit, more, expected):
    assert classes(Point(name=name, address=0, unit=unit, **more)) == expected


@pytest.mark.parametrize(
    ("unit", "hints", "expected"),
    [
        ("V", {"device_class": "None", "state_class": "none"}, (None, None, "V")),
        ("V", {"device_class": "volts"}, ("voltage", "measurement", "V", "device_class")),
        ("V", {"state_class": "total"}, ("voltage", "measurement", "V", "state_class")),
        ("mg/L", {"device_class": "ph"}, (None, "measurement", "mg/L", "device_class")),
        ("L", {"device_class": "water"}, ("water", "total_increasing", "L")),
        ("kWh", {"state_class": "measurement"}, ("energy_storage", "measurement", "kWh")),
    ],
)
def test_a_hint_wins_unless_home_assistant_would_refuse_it(unit, hints, expected):
    assert (
        classes(Point(name="x", address=0, unit=unit, homeassistant=HomeAssistantHints(**hints))) == expected
    )


def test_the_pages_hints_are_all_taken(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(re.findall(r"```yaml\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    points = load_site(path).devices["boiler"].model.points
    assert classes(points["rise"]) == (None, "measurement", "°C")
    assert classes(points["charge"]) == ("battery", "measurement", "%")
    assert classes(points["imported"]) == ("energy", "total", "kWh")
    assert classes(points["target"], "number") == ("temperature", None, "°C")
    assert classify_other(points["burner"], "binary_sensor", print) == {"device_class": "running"}
    assert icon_of(points["rise"], print) == "mdi:thermometer-plus"
