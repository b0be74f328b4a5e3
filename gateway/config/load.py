"""Loads a site config, and reports all of its problems at once."""

import os
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import SecretStr

from gateway.config.fields import Model
from gateway.config.model import DeviceModel, ModelBuilder, find_profile, load_profile
from gateway.config.problems import ConfigError, Problem, suggest
from gateway.config.profile import Limits, SerialDefaults
from gateway.config.site import (
    BusConfig,
    CommandsConfig,
    DeviceConfig,
    HomeAssistantConfig,
    HttpConfig,
    LogConfig,
    MqttConfig,
    SiteConfig,
    SparkplugConfig,
    TlsConfig,
)
from gateway.config.text_file import read_text
from gateway.config.validation import Place
from gateway.config.yaml_file import load_yaml

MAX_SITE_POINTS = 250_000
M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False)
class DeviceSpec:
    name: str
    config: DeviceConfig
    model: DeviceModel

    def same_as(self, other: "DeviceSpec") -> bool:
        return self.config == other.config and self.model.fingerprint == other.model.fingerprint


@dataclass(frozen=True)
class Site:
    """Paths are resolved, and secrets are read from their files."""

    path: Path
    data_dir: Path
    mqtt: MqttConfig
    buses: Mapping[str, BusConfig]
    devices: Mapping[str, DeviceSpec]
    commands: CommandsConfig
    log: LogConfig
    homeassistant: HomeAssistantConfig | None
    sparkplug: SparkplugConfig | None
    http: HttpConfig | None


class IsAProfile(ConfigError):
    pass


def load_site(path: Path) -> Site:
    """Raises ConfigError."""
    problems: list[Problem] = []
    data = load_yaml(path, problems, environment=True)
    root = Place(data, (str(path), 1), (), problems).folded(SiteConfig)
    if "points" in map(str.lower, root.names()) and not {"buses", "devices"} & set(root.names()):
        raise IsAProfile(
            [Problem(str(path), 0, "", "this is a profile; name it as a device's `profile` in a site config")]
        )
    config = root.parse(SiteConfig)
    folder = path.absolute().parent
    mqtt = root["mqtt"].parse(MqttConfig)
    if mqtt:
        password = _secret(mqtt.password, mqtt.password_file, folder, root["mqtt"]["password_file"])
        mqtt = mqtt.model_copy(
            update={"password": password, "tls": _tls(mqtt.tls, folder, root["mqtt"]["tls"])}
        )
    http = _optional(root, "http", HttpConfig)
    if http:
        token = _secret(http.token, http.token_file, folder, root["http"]["token_file"])
        http = http.model_copy(update={"token": token})
    homeassistant = _optional(root, "homeassistant", HomeAssistantConfig)
    if homeassistant and mqtt and "points" not in mqtt.publish:
        root["mqtt"]["publish"].fault("Home Assistant reads the points topics; add `points`")
    sparkplug = _optional(root, "sparkplug", SparkplugConfig)
    buses = _buses(root["buses"], folder)
    devices = _devices(root["devices"], root["buses"].names(), buses, path.parent)
    if problems or config is None or mqtt is None:
        raise ConfigError(problems)
    data_dir = folder / (config.data_dir or os.environ.get("GATEWAY_DATA_DIR") or "data")
    commands, log = config.commands or CommandsConfig(), config.log or LogConfig()
    return Site(path, data_dir, mqtt, buses, devices, commands, log, homeassistant, sparkplug, http)


def site_for_profile(path: Path) -> Site:
    """The profile as the only device on a serial line. Raises ConfigError."""
    model = load_profile(str(path.absolute()))
    line = model.profile.serial or SerialDefaults()
    bus = BusConfig(serial="a serial line", baud=line.baud, parity=line.parity)
    devices = {path.stem: DeviceSpec(path.stem, DeviceConfig(bus="example"), model)}
    return Site(
        path, Path(), MqttConfig(), {"example": bus}, devices, CommandsConfig(), LogConfig(), None, None, None
    )


def tls_context(tls: TlsConfig | None) -> ssl.SSLContext:
    tls = tls or TlsConfig()
    context = ssl.create_default_context(cafile=tls.ca_file)
    # Python 3.13's strict mode refuses the home-made authorities that brokers usually have.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if tls.cert_file:
        context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    return context


def _optional(root: Place, key: str, model: type[M]) -> M | None:
    return root[key].parse(model) if key in root.names() else None


def _secret(given: SecretStr | None, file: str | None, folder: Path, place: Place) -> SecretStr | None:
    if file is None:
        return given or None
    try:
        secret = read_text(folder / file).strip("\n")
    except ConfigError as error:
        place.fault(str(error))
        return None
    if not secret:
        place.fault(f"{folder / file} is empty; put the secret in it")
    return SecretStr(secret)


def _tls(tls: TlsConfig | None, folder: Path, place: Place) -> TlsConfig | None:
    if tls is None:
        return None
    paths = {key: str(folder / file) for key, file in tls if file}
    tls = tls.model_copy(update=paths)
    missing = [key for key, path in paths.items() if not os.access(path, os.R_OK)]
    for key in missing:
        place[key].fault(f"cannot read {paths[key]}; check the path and its permissions")
    if tls.key_file and not tls.cert_file:
        place["key_file"].fault("needs `cert_file` too")
    try:
        if not missing:
            tls_context(tls)
    except OSError as error:
        place.fault(f"cannot use these files ({error}); they must be PEM, and the key unencrypted")
    return tls


def _buses(section: Place, folder: Path) -> dict[str, BusConfig]:
    buses: dict[str, BusConfig] = {}
    ports: dict[tuple[str, str], str] = {}
    for name in section.names():
        if bus := section[name].parse(BusConfig):
            if bus.serial:
                bus = bus.model_copy(update={"serial": str(folder / bus.serial)})
            key = "serial" if bus.serial else "tcp" if bus.tcp else "udp"
            first = ports.setdefault((key, os.path.realpath(bus.serial) if bus.serial else bus.address), name)
            if first != name:
                section[name][key].fault(f"bus {first} has {bus.address} too; put their devices on one bus")
            buses[name] = bus
    return buses


def _devices(
    section: Place, bus_names: list[str], buses: dict[str, BusConfig], folder: Path
) -> dict[str, DeviceSpec]:
    devices: dict[str, DeviceSpec] = {}
    units: dict[tuple[str, int], str] = {}
    builder, total = ModelBuilder(section.problems), 0
    if section.data == {}:
        section.fault("is empty; add a device")
    for name in section.names():
        place = section[name].folded(DeviceConfig)
        if name.lower() == "gateway":
            place.fault("this name is reserved for the gateway's own topics; choose another")
        config = place.parse(DeviceConfig)
        bus = place["bus"].data
        if isinstance(bus, str) and bus not in bus_names:
            place["bus"].fault(f"there is no bus {bus}; {suggest(bus, bus_names)}")
        if config and (first := units.setdefault((config.bus, config.unit_id), name)) != name:
            place["unit_id"].fault(f"device {first} has unit id {config.unit_id} on this bus too; change one")
        try:
            profile = place["profile"].data
            path = find_profile(profile, folder) if isinstance(profile, str) else None
        except LookupError as error:
            place["profile"].fault(str(error))
            continue
        model = builder.build(path, place, config or Limits())
        if config and model:
            # The model has compiled these, and their text would take more memory than it does.
            devices[name] = DeviceSpec(
                name, config.model_copy(update={"points": {}, "procedures": {}}), model
            )
            _check_device(devices[name], buses.get(config.bus), place)
            total += len(model.points)
        if total > MAX_SITE_POINTS:
            place.fault(f"the site is over the limit of {MAX_SITE_POINTS:,} points; use a second gateway")
            break
    return devices


def _check_device(device: DeviceSpec, bus: BusConfig | None, place: Place) -> None:
    points, procedures = device.model.points, device.model.procedures
    if not points:
        place.fault("has no points; give it a `profile` or `points`")
    for name in device.config.allow:
        if name not in points and name not in procedures:
            guarded = [key for key, point in points.items() if point.guarded and point.writable]
            guarded += [key for key, procedure in procedures.items() if procedure.guarded]
            place["allow"].fault(f"there is no point or procedure {name}; {suggest(name, guarded)}")
    if (
        bus
        and bus.is_broadcast(device.config.unit_id)
        and not any(point.writable for point in points.values())
    ):
        place["unit_id"].fault("0 broadcasts writes and is never answered; use the device's own id")
