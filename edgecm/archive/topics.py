"""What the name of an attribute, a scalar or a header line says that it is about."""

import re
import unicodedata
from functools import lru_cache

from edgecm.archive.scales import IN_G, name_and_unit

_KEYS = {
    "rate": r"(fs|sr|odr|sfreq|fsamp(le)?|(samp(l(e|ing))?|scan|acquisition|outputdata)(rate|freq(uency)?)"
    r"|samplespersecond|abtast(rate|frequenz)|frequencedechantillonnage|frecuenciademuestreo"
    r"|采样频?率)(hz)?|ratehz",
    "plain rate": r"rate",
    "interval": r"(dt|interval)([mun]?s)?|delta[tx]?|(sampl(e|ing)|time)(interval|period|step)"
    r"|(wf|x)?increment|xinc|hresolution|采样间隔",
    "rpm": r"(?!.*(max|min(?!a)|limit|range|rated))"
    r"(.*rpm|(shaft|rotor|motor|gen(erator)?|hss|rotat(ion(al)?|ing))?speed"
    r"|drehzahl|vitesse(derotation)?|转速)",
    "time": r"(wf|acquisition|recording|trigger|measurement)?(start)?(date|time|datetime|timestamp)s?(utc)?"
    r"|start|t0|ts|recorded(at)?|datum|zeit|(开始|采样|采集)?时间|日期",
    "zone": r"timezone|tz|utcoffset|zeitzone|时区",
    "unit": r"(y|v|engineering|amplitude|data|signal|acc(eleration)?)?units?(string|label)?"
    r"|uom|einheit|unite|unidad|单位",
    "label": r"(sensor|channel|turbine|trace)(name|id)?|name|label",
    "scale": r"scal(e|ing)(factor)?",
    "offset": r"addoffset",
    "sensitivity": r"(sensor)?sensitivity|empfindlichkeit|灵敏度",
    "names": r"(channel|column)(s|names)|names|headers",
    "missing": r"(fill|missing|nodata)value|nodata",
    "count": r"(n|num|no|number)?(of)?(points|samples)|npts",
}


@lru_cache(4096)
def topic(key: str) -> str | None:
    """Case, accents, punctuation and a unit do not count."""
    words = re.sub(r"[\[(].*", "", unicodedata.normalize("NFKD", key[:200]))
    candidates = [words]
    if name_and_unit(words)[1] not in (None, *IN_G):
        candidates += [words[: mark.start()] for mark in re.finditer(r"[_\s]", words)][::-1][:2]
    for word in (re.sub(r"[\W_]", "", each.lower()) for each in candidates):
        if found := next((name for name, pattern in _KEYS.items() if re.fullmatch(pattern, word)), None):
            return found if word == re.sub(r"[\W_]", "", words.lower()) or found in ("rpm", "rate") else None
    return None


def unit_of_time(key: str) -> str | None:
    """As in `dt_ms`."""
    return found[1] if (found := re.search(r"_([mun]?s)$", key)) else None


def names_alike(given: str, name: str) -> bool:
    """Whether the user's word means this column or variable. Its case and its unit may be left out."""
    given, name = (unicodedata.normalize("NFKC", each).casefold().strip() for each in (given, name))
    return given in (name, re.sub(r"\s*[\[(].*", "", name))
