"""Whether two attributes spell the same unit."""

import re

_SPELLINGS = {
    "°c": r"(°|deg(ree)?s?_?)c(elsius)?|celsius",
    "°f": r"(°|deg(ree)?s?_?)f(ahrenheit)?|fahrenheit",
    "k": r"(deg(ree)?s?_?)k(elvin)?|kelvins?",
    "°": r"deg(ree)?s?",
    "%": r"percent",
    "m": r"met(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "s": r"sec(ond)?s?",
    "h": r"hrs?|hours?",
    "d": r"days?",
    "hpa": r"mbar|mb|millibars?|hectopascals?",
}


def is_same_unit(one: str, other: str) -> bool:
    """
    >>> is_same_unit("m s-1", "metre/sec"), is_same_unit("degC", "degrees Celsius"), is_same_unit("degC", "K")
    (True, True, False)
    """
    return _factors(one) == _factors(other)


def _factors(text: str) -> list[tuple[str, int]]:
    """The symbols that are multiplied, each with its power."""
    text = text.casefold().replace("μ", "u").replace("**", "").replace("^", "").replace("²", "2").replace("³", "3")
    text = re.sub(r"(deg(?:ree)?s?|°) +", r"\1", text.replace(" per ", "/"))
    factors = []
    for slash, word, power in re.findall(r"(/?)\s*([^\s\d/.*-]+|[\d.]+(?:e-?\d+)?)(-?\d*)", text):
        symbol = next((symbol for symbol, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), word)
        if symbol != "1":
            factors.append((symbol, int(power.rstrip("-") or 1) * (-1 if slash else 1)))
    return sorted(factors)
