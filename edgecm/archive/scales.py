"""Units as files write them, and the factor that turns samples into g."""

import math
import re
import unicodedata
from functools import lru_cache

STANDARD_GRAVITY = 9.80665
_LENGTHS_M = {"m": 1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
IN_G = {"g": 1, "mg": 1e-3, "ug": 1e-6} | {
    f"{name}/s2": m / STANDARD_GRAVITY for name, m in _LENGTHS_M.items()
}
IN_VOLTS = {"V": 1, "mV": 1e-3, "uV": 1e-6}
# What a sensitivity turns into g. FS is a WAV file's full scale.
ELECTRICAL = (*IN_VOLTS, "counts", "FS")
IN_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
IN_SECONDS |= {"days": 86400, "years": 365.25 * 86400}
IN_RPM = {"rpm": 1, "Hz": 60, "rad/s": 30 / math.pi}
IN_HZ = {"Hz": 1, "kHz": 1e3, "MHz": 1e6}
_OTHERS = "Pa kPa MPa bar psi N kN lbf Nm kNm °C °F K um mm m mil W kW MW mA % dB deg ° deg/s pC uT"

# Words become symbols first, so that every spelling of a compound unit comes to the same.
_WORDS = {
    r"squared?": "2",
    r"milli-?|毫": "m",
    r"micro-?|微": "u",
    r"nano-?": "n",
    r"centi-?|厘": "c",
    r"kilo-?": "k",
    r"met(er|re)s?|米|м": "m",
    r"inch(es)?": "in",
    r"f(ee|oo)t": "ft",
    r"(?<=.)per(?=.)|\N{DIVISION SLASH}|\N{FRACTION SLASH}|每": "/",
    r"se[ck](onds?|unden?|s)?|秒|\N{CYRILLIC SMALL LETTER ES}": "s",
    r"volts?": "v",
    r"hertz": "hz",
    r"minutes?|分钟?": "min",
    r"rev(olution)?s?|转": "r",
    r"sa(mples?)?(?=\W*/)": "s",
    r"gn$|gs$|g's|g-force|gravity": "g",
}
_SPELLINGS = {
    "cm/s2": "gal",
    "counts": "count cnt cts lsb adc raw bits digits",
    "days": "day",
    "years": "year yr",
    "h": "hours",
    "rpm": "1/min min-1 r/min u/min tr/min cpm",
    "Hz": "1/s r/s rps s/s sps",
    "kHz": "ks/s ksps",
    "MHz": "ms/s msps",
    "rad/s": "rad_s rad.s rads",
    "deg/s": "°/s dps deg_s",
    "N": "newton newtons",
    "°C": "degc celsius degreesc",
    "in/s": "ips",
}
_KNOWN = {name.lower(): name for name in (*IN_G, *ELECTRICAL, *IN_SECONDS, *IN_RPM, *IN_HZ, *_OTHERS.split())}
del _KNOWN["h"], _KNOWN["fs"]  # more often the horizontal sensor, and the sample rate
_KNOWN |= {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_LENGTH = f"({'|'.join(_LENGTHS_M)})"
_ACCELERATION = re.compile(rf"{_LENGTH}[/_.p]*s(?:[-_.]*2|[/_.p]*s)")
_VELOCITY = re.compile(rf"{_LENGTH}(?:[/_.p]+s|(?<=mm)s|[._]?s-1)")
# The symbols of other quantities, in their own case. A lone capital is more often a direction.
_OTHER_SYMBOL = re.compile(
    r"[pnumcdkMG](?:[gsmAKNJWCVFSTHl]|Pa|Hz|rad|bar|[Oo]hm|[Gg]auss)|[Oo]hm|[Gg]auss|ppm|EU|lb|u?e"
    r"|\D*(?:strain|[°%‰εΩ]).*|[^\W\d]{1,7}\d?(?:\^-?\d|/\(?(?:s|sec|min|h|[cm]?m|g|rev|V|N)(?:[\^/)]*[\ds]\)?)?)"
)
_PLACE = re.compile(
    r"[A-Z]{1,4}|(?i:[+-]?[xyz](.?axis)?|\D*\d+|\d.*|[\w-]+( \w+)+"
    r"|ax(ial)?|rad(ial)?|tan(gential)?|hor(iz(ontal)?)?"
    r"|ver(t(ical)?)?|top|side|left|right|front|rear|(in|out)put|(up|down)wind|sun|ring|planet|vorn|oben)",
    re.ASCII,
)

_LONGEST_SYMBOL = 4
_NO_UNIT = ("", "-", "none", "n/a", "1")
_IN_BRACKETS = re.compile(r"[\s_]*(?:\[([^\[\]]*)\]|\{([^{}]*)\}|<([^<>]*)>|\(([^()]*(?:\([^()]*\))?)\))")
_AFTER_A_WORD = re.compile(r"\s(?:in\s+|/\s*)(\S+)$")
_ENDINGS = re.compile(r"(?<=[_\s.,/:-])(?=[^_\s.,])|(?<=[a-z]{2})(?=[A-Z][a-z\d]+$)")
# At the end of a name, a V is more often vertical than volts, and a raw signal one that is not filtered.
_NO_ENDING = re.compile(r"G|GS|(?i:[^g]|raw|adc|bits|ma|nm|ut|gn|bar|pc|db|s/s)")
_SENSITIVITY = re.compile(r"([\d.]+(?:e[-+]?\d+)?)\s*([^\W\d]+)\s*/\s*(.+)", re.IGNORECASE)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u03bc", "u").replace("\u2212", "-")


@lru_cache(1024)
def known_unit(text: str) -> str | None:
    """The one spelling of a unit that this module uses, or `None` if it is none that it knows."""
    if text == "FS" or len(text) > 60:
        return "FS" if text == "FS" else None
    word = re.sub(r"(?<=.)[\s,_]*\(?(?:pk|peak|0-pk?|p-p|rms)\)?$", "", _plain(text).lower().strip("[] "))
    word = re.sub(r"[\s\[\](){}<>^*·]", "", word).strip(".")
    if word.endswith(("millis", "micros", "nanos")) and word.isalpha():
        return {"millis": "ms", "micros": "us", "nanos": "ns"}.get(word)
    for pattern, symbol in _WORDS.items():
        word = re.sub(pattern, symbol, word)
    word = re.sub(r"(?<=/s)[^\x00-\x7f]+$", "2", word)  # a square sign in another code page
    if word not in _KNOWN and (match := _ACCELERATION.fullmatch(word)):
        return f"{match[1]}/s2"
    return f"{match[1]}/s" if (match := _VELOCITY.fullmatch(word)) else _KNOWN.get(word)


def stated_unit(text: object) -> str | None:
    """From a place that can only hold a unit, so that an unknown one is kept as it is."""
    word = str(text or "").strip()
    return None if word.strip("[]()").lower() in _NO_UNIT else known_unit(word) or word[:80]


def is_unit(text: str) -> bool:
    return bool(known_unit(text)) or text.strip("[]() ").lower() in _NO_UNIT


def _is_like_a_unit(text: str) -> bool:
    return bool(known_unit(text) or is_spectral(text) or _OTHER_SYMBOL.fullmatch(_plain(text)))


@lru_cache(4096)
def name_and_unit(label: str) -> tuple[str, str | None]:
    """`axial [m/s^2]` loses its unit, while `axial_mg` keeps the name by which people know it.

    What has the form of a unit, or is short and in square brackets, is one, also if it is not known.
    """
    if len(label) > 300:
        return label, None
    for match in reversed(list(_IN_BRACKETS.finditer(label))):
        inside, is_last = match[match.lastindex or 0].strip(), match.end() == len(label)
        is_short = bool(match[1]) and len(inside) <= _LONGEST_SYMBOL and not inside[:1].isupper()
        has_the_place = is_last and (is_unit(inside) or (is_short and not _PLACE.fullmatch(inside)))
        if has_the_place or _is_like_a_unit(inside):
            return (label[: match.start()] + label[match.end() :]).strip(), stated_unit(inside)
    if (after := _AFTER_A_WORD.search(label)) and _is_like_a_unit(after[1]):
        return label[: after.start()].rstrip("_ "), stated_unit(after[1])
    for start in _ENDINGS.finditer(label):
        ending = label[start.end() :]
        is_unknown = re.fullmatch(r"(?!s/s$)\w{1,3}/s\S*|\w?m_?p?s_?2", ending) or (
            " " not in ending and is_spectral(ending)
        )
        if is_unknown or (known_unit(ending) not in (None, *IN_SECONDS) and not _NO_ENDING.fullmatch(ending)):
            return label, stated_unit(ending)
    return label, "V" if re.match(r"(?i)voltage|spannung|电压", label) else None


def unexplained_brackets(name: str) -> str | None:
    """What ends a name in brackets, and is neither a unit nor plainly a place."""
    match = re.search(r"[(\[{]([^()\[\]{}]+)[)\]}]$", name)
    return match[1] if match and not _PLACE.fullmatch(match[1]) else None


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
