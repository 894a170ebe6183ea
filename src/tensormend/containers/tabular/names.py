"""What a column's name says about its job."""

import re
import unicodedata

_CALENDAR = {
    "year": "year yr yy yyyy jahr annee ano anno",
    "quarter": "quarter qtr quartal",
    "month": "month mon mo mm monat mois mes mese",
    "week": "week wk woche semaine semana",
    "day of year": "doy dayofyear yday julianday jday",
    "day": "day dd dy dayofmonth tag jour dia giorno",
    "weekday": "weekday dayofweek dow",
    "hour": "hour hr hh hourofday stunde heure hora ora",
    "minute": "minute min mn minuto",
    "second": "second sec ss sekunde",
}
_PARTS = {word: part for part, words in _CALENDAR.items() for word in words.split()}
_TIME = re.compile(r"time|date|datetime|timestamp|ts|epoch|datum|zeit|zeitstempel|fecha|temps")
_LAYOUT_FIELDS = {"yyyy": "%Y", "jjjj": "%Y", "aaaa": "%Y", "yy": "%y", "mm": "%m", "ddd": "%j"}
_LAYOUT_FIELDS |= dict.fromkeys(["dd", "tt", "jj"], "%d")
_LAYOUT = re.compile(rf"(?<![a-z])((?:{'|'.join(_LAYOUT_FIELDS)}){{2,3}})((?:hh(?:m[min](?:ss)?)?)?)(?![a-z])")
_OF_TIME = {"utc", "gmt", "local", "s", "ms", "h", "min", "sec", "index", "start", "begin", "end"}
_STEP = re.compile(r"t|step|timestep|slot|period|frame|interval|elapsed|year|month|week|day|hour|minute|second")
_IDENTIFIER = re.compile(r"id|ids|uuid|key|code|zip|zipcode|postcode|fips|serial")
_COUNTER = re.compile(r"no|nr|index|idx|row|rownames?|rownum|rowid|record|recordno|obs|unnamed\d*|indexlevel\d+|")
_ENTITY = re.compile(
    r"station|site|sensor|detector|device|meter|node|road|link|location|city|country|region|zone|store|subject|patient|"
    r"participant|sample|user|item|product|origin|destination|channel|variable|parameter|pollutant|series|name"
)
_COORDINATE = re.compile(r"[ijkxyz]|lat|latitude|lon|long|longitude|depth|level|band|wavelength|row|col|column")
_REMARK = re.compile(r"notes?|comments?|remarks?|flags?|status|qc")


def _words(name: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    without_unit = re.sub(r"\(.*\)|\[.*\]", "", plain)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit).lower()) or [""]


def _whole(name: str) -> str:
    return "".join(_words(name))


def calendar_part(name: str) -> str | None:
    """ "year", "month", "day" and so on, if the column is named after one."""
    return _PARTS.get(_whole(name))


def date_layout(name: str) -> str | None:
    """The format for `strptime` that a name spells out, in English, German or French letters.

    >>> date_layout("YYYYMMDD"), date_layout("Date (dd/mm/yy hh:mm)"), date_layout("AAAAMMJJHH"), date_layout("rain mm")
    ('%Y%m%d', '%d%m%y%H%M', '%Y%m%d%H', None)
    """
    found = _LAYOUT.search(re.sub(r"(?<=[ymdhjta]{2})[-/._: ]+(?=([ymdhjtas])\1)", "", name.lower()))
    if found is None:
        return None
    fields = [_LAYOUT_FIELDS[field] for field in re.findall("|".join(_LAYOUT_FIELDS), found[1])]
    if len(set(fields)) < len(fields) or not {"%Y", "%y"} & set(fields):
        return None
    return "".join(fields) + "%H%M%S"[: len(found[2])]


def names_time(name: str) -> bool:
    """True for "time" and "date_utc", but not for a measurement such as "travel_time"."""
    first, *rest = _words(name)
    if date_layout(name) or _whole(name) == "hhmm":
        return True
    if _TIME.fullmatch(_whole(name)) or (rest and rest[-1] in ("date", "datum", "timestamp", "datetime")):
        return True
    return bool(_TIME.fullmatch(first)) and set(rest) <= _OF_TIME


def names_steps(name: str) -> bool:
    """Whether the column's numbers count time. A capital T is a temperature."""
    return names_time(name) or (name.strip() != "T" and bool(_STEP.fullmatch(_whole(name))))


def names_identifier(name: str) -> bool:
    words = _words(name)
    numbered = len(words) > 1 and words[-1] in ("no", "nr", "number", "num") and _ENTITY.fullmatch(words[0])
    return bool(_IDENTIFIER.fullmatch(words[-1]) or numbered)


def names_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(_whole(name)))


def names_entity(name: str) -> bool:
    """Whether the column says what was measured, or where."""
    return names_identifier(name) or bool(_ENTITY.fullmatch(_whole(name).removesuffix("name") or "name"))


def names_coordinate(name: str) -> bool:
    return bool(_COORDINATE.fullmatch(_whole(name)))


def names_position(name: str) -> bool:
    return _words(name)[0] in ("depth", "altitude", "distance", "wavelength", "wavenumber")


def names_remark(name: str) -> bool:
    return bool(_REMARK.fullmatch(_words(name)[-1]))


def place_part(name: str) -> str | None:
    """ "lat" or "lon", if the column is named after one."""
    return {"lat": "lat", "latitude": "lat", "lon": "lon", "lng": "lon", "long": "lon", "longitude": "lon"}.get(
        _whole(name)
    )
