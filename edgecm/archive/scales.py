"""Units as files write them, and the factor that turns samples into g."""

import math
import re
import unicodedata
from functools import lru_cache

STANDARD_GRAVITY = 9.80665
_LENGTHS_M = {"m": 1, "cm": 0.01, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}
IN_G = {"g": 1, "mg": 1e-3, "ug": 1e-6} | {
    f"{name}/s2": m / STANDARD_GRAVITY for name, m in _LENGTHS_M.items()
}
IN_VOLTS = {"V": 1, "mV": 1e-3, "uV": 1e-6}
# What a sensitivity turns into g. FS is a WAV file's full scale.
ELECTRICAL = (*IN_VOLTS, "counts", "FS")
IN_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
IN_SECONDS |= {"days": 86400, "years": 365.25 * 86400}
IN_RPM = {"rpm": 1, "Hz": 60, "rad/s": 30 / math.pi}
_OTHERS = (
    "kHz Pa kPa MPa bar psi N kN lbf Nm kNm °C °F K m/s mm/s um/s in/s um mm m mil W kW MW mA % dB deg °"
)

_SPELLINGS = {
    "g": "gn gs g's gravity",
    "m/s2": "m/s/s ms-2 m.s-2 ms2 mps2 m_s2 m/sec2 m/sec/sec meterspersecondsquared",
    "cm/s2": "gal",
    "in/s2": "in/sec2",
    "V": "volt volts",
    "mV": "millivolt millivolts",
    "counts": "count cnt lsb adc raw bits",
    "s": "sec secs second seconds",
    "ms": "msec milliseconds",
    "us": "usec microseconds",
    "min": "minutes",
    "days": "day",
    "years": "year yr",
    "rpm": "1/min min-1 r/min rev/min u/min cpm",
    "Hz": "1/s rps hertz s/s sps",
    "kHz": "ks/s ksps",
    "mg": "milli-g millig",
    "N": "newton newtons",
    "°C": "degc celsius degreesc",
    "in/s": "ips in/sec",
    "mm/s": "mm/sec",
}
_KNOWN = {name.lower(): name for name in (*IN_G, *ELECTRICAL, *IN_SECONDS, *IN_RPM, *_OTHERS.split())}
_KNOWN |= {word: name for name, words in _SPELLINGS.items() for word in words.split()} | {"hours": "h"}
del _KNOWN["h"], _KNOWN["fs"]  # more often the horizontal sensor, and the sample rate

_NO_UNIT = ("", "-", "none", "n/a", "1")
_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(([^()]*)\)|\sin\s+(\S+)|\s/\s*(\S+))")
# Unlike in brackets, a V at the end of a name is more often vertical than volts.
_ENDING = re.compile(
    r"[_\s.](m?g|(?:[cm]?m|in)/s.{0,3}|m_?p?s2|mv|volts?|counts|rpm|hz|degc|kw|um|pa)$", re.IGNORECASE
)
_SENSITIVITY = re.compile(r"([\d.]+(?:e[-+]?\d+)?)\s*([^\W\d]+)\s*/\s*(.+)", re.IGNORECASE)


@lru_cache(1024)
def known_unit(text: str) -> str | None:
    """The one spelling of a unit that this module uses, or `None` if it is none that it knows."""
    word = unicodedata.normalize("NFKC", text).replace("\u03bc", "u").replace("\u2212", "-").lower()
    word = re.sub(r"(?<=.)[\s,_]*\(?(?:pk|peak|0-pk?|p-p|rms)\)?$", "", word.strip("[] "))
    word = re.sub(r"[\s\[\]()^*·]", "", word)
    word = re.sub(r"(?<=/s)[^\x00-\x7f]+$", "2", word)  # a square sign in another code page
    return "FS" if text == "FS" else _KNOWN.get(word)


def stated_unit(text: object) -> str | None:
    """From a place that can only hold a unit, so that an unknown one is kept as it is."""
    word = str(text or "").strip()
    return None if word.strip("[]()").lower() in _NO_UNIT else known_unit(word) or word[:40]


def is_unit(text: str) -> bool:
    return bool(known_unit(text)) or text.strip("[]() ").lower() in _NO_UNIT


def name_and_unit(label: str) -> tuple[str, str | None]:
    """`axial [m/s^2]` loses its unit, while `axial_mg` keeps the name by which people know it."""
    if match := _BRACKETED.fullmatch(label):
        inside = next(part for part in match.groups()[1:] if part is not None)
        if is_unit(inside) or is_spectral(inside):
            return match[1], stated_unit(inside)
    for match in re.finditer(r"\s*[\[(]([^\[\]()]*)[\])]", label):
        if known_unit(match[1]) or re.fullmatch(r"\w{1,3}/s.*", match[1]):
            return label[: match.start()] + label[match.end() :], stated_unit(match[1])
    ending = _ENDING.search(label)
    return label, known_unit(ending[1]) if ending else None


def is_spectral(unit: str) -> bool:
    return bool(re.search(r"/\W*(sqrt\W*)?hz", unit, re.IGNORECASE))


def checked_unit(rule: str) -> str:
    if known_unit(rule.rpartition("=")[2]) not in (*IN_G, *ELECTRICAL):
        raise ValueError(f"should be one of {', '.join([*IN_G, *ELECTRICAL])}, or NAME=UNIT")
    return rule


def checked_sensitivity(rule: str) -> str:
    sensitivity(rule.rpartition("=")[2])
    return rule


def sensitivity(text: str) -> tuple[float, str]:
    """How many of which electrical unit make one g. Raises `ValueError`."""
    if match := _SENSITIVITY.fullmatch(text.strip()):
        unit, per = known_unit(match[2]), known_unit(match[3])
        if unit in ELECTRICAL and per in IN_G and 1e-30 < float(match[1]) < 1e30:
            return float(match[1]) / IN_G[per], unit
    raise ValueError("should have its units, like 100mV/g, 10.2mV/(m/s2), 2048counts/g or 0.05FS/g")
