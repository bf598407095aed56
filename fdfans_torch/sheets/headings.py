"""The columns that are understood: their names, other names, and units."""

import math

from fdfans_torch.sheets.vocabulary import Quantity, Vocabulary


def _units(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


# Each unit's factor to SI. "" is there where a column needs no unit.
LENGTH = _units(
    {
        "m metre metres meter meters": 1.0,
        "cm centimetres centimeters": 0.01,
        "mm millimetres millimeters": 0.001,
        "km": 1e3,
        "ft feet": 0.3048,
        "in inch inches": 0.0254,
    }
)
ANGLE = _units({"deg degree degrees": math.pi / 180, "rad radian radians": 1.0})
_TIME = _units({"s sec seconds": 1.0, "ms": 1e-3, "us μs": 1e-6, "ns": 1e-9, "ps": 1e-12})
_FREQUENCY = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_RATE = {
    prefix + unit: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("bps", "bitpers", "bitspers", "bits")
}
_PLAIN = {"": 1.0}
_AXIS_NAMES = "pos{0} position{0} location{0} {0}pos {0}position {0}location {0}coord {0}coordinate"
_SHARE = {"": 1.0, "percent": 0.01, "pct": 0.01}

# A level in these units is in decibels over the unit's factor.
LEVELS = {"dbm": 1e-3, "dbw": 1.0}
_POWER = LEVELS | _units({"w watt watts": 1.0, "mw": 1e-3, "uw μw": 1e-6, "nw": 1e-9, "pw": 1e-12})
_CARRIER = Quantity("frequency_hz", _FREQUENCY, "carrier carrierfrequency")
_HEIGHTS = " height mountingheight mountheight installationheight heightabovefloor"
_PLACE = {
    axis: Quantity(f"{axis}_m", LENGTH, _AXIS_NAMES.format(axis) + _HEIGHTS * (axis == "z"))
    for axis in "xyz"
}

_OF_SITES = {
    "name": Quantity("name", _PLAIN, "username sensorname devicename tagname nodename"),
    "user": Quantity("user", _PLAIN, "userid sensor sensorid device deviceid"),
    "id": Quantity("id", _PLAIN, "label tag tagid tagno sensortag assettag nodeid"),
    "instance": Quantity("instance", _PLAIN, "instanceid"),
    "weight": Quantity("weight", _SHARE, "weights"),
    "efficiency": Quantity("conversion_efficiency", _SHARE, "conversionefficiency"),
    "rate": Quantity(
        "required_rate_bps",
        _RATE,
        "requiredrate requiredrates datarate requireddatarate bitrate throughput minrate",
    ),
    "some_rate": Quantity("rate_bps", _RATE, "rate"),
    "standby_power": Quantity(
        "standby_power_w",
        _POWER,
        "standby standbyconsumption standbydraw idlepower sleeppower powerdraw draw consumption "
        "powerconsumption",
    ),
    "sending_power": Quantity("sending_power_w", _POWER, "sending sendingconsumption"),
    "antenna_gain": Quantity("antenna_gain_dbi", {"dbi": 1.0, "db": 1.0}, "antgain gain"),
    **_PLACE,
    "distance": Quantity("distance_m", LENGTH, "range"),
    "azimuth": Quantity("azimuth_deg", ANGLE),
    "zenith": Quantity("zenith_deg", ANGLE),
    "elevation": Quantity("elevation_deg", ANGLE),
    "above_horizon": Quantity("above_horizon_deg", ANGLE),
    "site_azimuth": Quantity("site_azimuth_deg", ANGLE),
    "site_zenith": Quantity("site_zenith_deg", ANGLE),
    **{f"direction_{axis}": Quantity(f"direction_{axis}", _PLAIN) for axis in "xyz"},
    "gain_real": Quantity("gain_real", _PLAIN, "gainre"),
    "gain_imag": Quantity("gain_imag", _PLAIN, "gainim gainimaginary"),
    "power": Quantity("power_db", {"db": 1.0}, "gain pathgain"),
    "phase": Quantity("phase_deg", ANGLE),
    "length": Quantity("length_m", LENGTH, "pathlength"),
    "delay": Quantity("delay_s", _TIME),
    "source_distance": Quantity("source_distance_m", LENGTH),
    "frequency": _CARRIER,
    "wavelength": Quantity("wavelength_m", LENGTH),
    "phase_includes_delay": Quantity("phase_includes_delay", _PLAIN),
}
NAMES = ("name", "user", "id")
SITES = Vocabulary(
    _OF_SITES,
    "x_m,y_m,z_m or distance_m,azimuth_deg,zenith_deg",
    fewest=3,
    labels=(*NAMES, "instance", "phase_includes_delay"),
)

_OF_STATIONS = {
    "name": Quantity("name", _PLAIN, "station stationname place location id label tag"),
    **_PLACE,
    "facing": Quantity("facing", _PLAIN, "faces"),
    **{
        f"{vector}_{axis}": Quantity(f"{vector}_{axis}", _PLAIN, f"station{vector}{axis}")
        for vector in ("facing", "up")
        for axis in "xyz"
    },
}
STATIONS = Vocabulary(_OF_STATIONS, "name,x_m,y_m,z_m", fewest=3, labels=("name", "facing"))

_OF_CURVES = {
    "input": Quantity(
        "input_dbm",
        _POWER,
        "inputpower inputlevel level pin powerin power prf rfin rfinput rfpower rfinputpower "
        "inputrfpower received receivedpower incidentpower",
    ),
    "output": Quantity(
        "output_w",
        _POWER,
        "outputpower pout powerout pdc dcout dcoutput dcpower dcoutputpower outputdcpower "
        "harvested harvestedpower",
    ),
    "efficiency": Quantity(
        "efficiency", _SHARE, "eff eta η pce conversionefficiency rfdcefficiency rftodcefficiency"
    ),
    "frequency": _CARRIER._replace(other_names=f"{_CARRIER.other_names} freq f"),
}
CURVES = Vocabulary(_OF_CURVES, "input_dbm,efficiency or input_w,output_w", fewest=2)
