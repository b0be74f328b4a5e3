"""Home Assistant's device classes. It drops an entity whose class it does not know, or whose unit misfits."""


def _units(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_ENERGY = _units("mWh Wh kWh MWh GWh TWh J kJ MJ GJ cal kcal Mcal Gcal")
_PRESSURE = _units("Pa hPa kPa bar cbar mbar mmHg inHg psi")
_VOLUME = _units("mL L m³ ft³ gal CCF")
_SPEED = _units("m/s mm/s km/h ft/s in/s mph kn")
_AIR = ("µg/m³",)

# The empty text stands for no unit.
UNITS: dict[str, tuple[str, ...]] = {
    "apparent_power": ("VA",),
    "aqi": ("",),
    "area": _units("mm² cm² m² km² ha in² ft² yd² mi² ac"),
    "atmospheric_pressure": _PRESSURE,
    "battery": ("%",),
    "carbon_dioxide": ("ppm",),
    "carbon_monoxide": ("ppm",),
    "conductivity": _units("µS/cm mS/cm S/cm"),
    "current": _units("mA A"),
    "data_rate": _units("bit/s kbit/s Mbit/s Gbit/s B/s kB/s MB/s GB/s"),
    "data_size": _units("bit kbit Mbit Gbit B kB MB GB TB KiB MiB GiB"),
    "distance": _units("mm cm m km in ft yd mi"),
    "duration": _units("ms s min h d"),
    "energy": _ENERGY,
    "energy_storage": _ENERGY,
    "frequency": _units("Hz kHz MHz GHz"),
    "gas": _units("m³ ft³ CCF"),
    "humidity": ("%",),
    "illuminance": ("lx",),
    "irradiance": ("W/m²",),
    "moisture": ("%",),
    "nitrogen_dioxide": _AIR,
    "nitrogen_monoxide": _AIR,
    "nitrous_oxide": _AIR,
    "ozone": _AIR,
    "ph": ("",),
    "pm1": _AIR,
    "pm10": _AIR,
    "pm25": _AIR,
    "power": _units("mW W kW MW GW TW"),
    "power_factor": ("", "%"),
    "precipitation": _units("mm cm in"),
    "precipitation_intensity": _units("mm/h mm/d in/h in/d"),
    "pressure": _PRESSURE,
    "reactive_power": ("var",),
    "signal_strength": _units("dB dBm"),
    "sound_pressure": _units("dB dBA"),
    "speed": _SPEED,
    "sulphur_dioxide": _AIR,
    "temperature": _units("°C °F K"),
    "volatile_organic_compounds": _AIR,
    "volatile_organic_compounds_parts": _units("ppm ppb"),
    "voltage": _units("µV mV V kV MV"),
    "volume": _VOLUME,
    "volume_flow_rate": _units("mL/s L/min m³/h ft³/min gal/min"),
    "volume_storage": _VOLUME,
    "water": _units("L m³ ft³ gal CCF"),
    "weight": _units("µg mg g kg oz lb"),
    "wind_speed": _SPEED,
}

STATE_CLASSES = ("measurement", "total", "total_increasing")
TOTALS = frozenset(("energy", "gas", "volume", "water"))
_EITHER = frozenset(("area", "data_size", "distance", "duration", "precipitation", "weight"))

ON_OFF_CLASSES = {
    "switch": ("outlet", "switch"),
    "binary_sensor": _units(
        "battery battery_charging carbon_monoxide cold connectivity door garage_door gas heat light lock "
        "moisture motion moving occupancy opening plug power presence problem running safety smoke sound "
        "tamper update vibration window"
    ),
}


def state_classes_of(device_class: str | None) -> tuple[str, ...]:
    if device_class is None or device_class in _EITHER:
        return STATE_CLASSES
    return STATE_CLASSES[1:] if device_class in TOTALS else STATE_CLASSES[:1]
