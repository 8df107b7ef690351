"""Units of measurement, in the spellings that files have."""

import re
import unicodedata

_MILLIVOLTS = {
    r"(?:m|milli|mili)(?:v|volts?|voltios?)|мв|毫伏": 1.0,
    r"(?:u|μ|mc|mu|micro|mikro|\ufffd+)(?:v|volts?|voltios?)|мкв|微伏": 1e-3,  # a lost character can only be the µ
    r"(?:n|nano)(?:v|volts?)": 1e-6,
    r"v|volts?|voltios?|в": 1e3,
}
_SECONDS = {
    r"s|secs?|seconds?|sek|sekunden?|seg|segundos?|secondes?|secondi|\u0441|сек|秒": 1.0,
    r"ms|msecs?|millis|milli?se[ckg]\w*|мс|毫秒": 1e-3,
    r"[uμ]s|[uμ]secs?|micros|mi[ck]rose[ckg]\w*|мкс": 1e-6,
    r"ns|nanos|nanose[ckg]\w*": 1e-9,
    r"mins?|minutes?|minuten|minutos?": 60.0,
    r"h|hours?": 3600.0,
}
_COUNTS = r"-?|#|samples?|ad[cu]|adcunits?|counts?|lsb|bits?|raw|digital|units?|nu|a\.?u\.?|h*:?m+:s+[.\w/]*"
_NOT_VOLTAGE = (
    r"mmhg|cmh2o|cmh20|[hk]?pa|m?bar|psi|torr|%|percent|bpm|[br]pm|.*/(?:min|s|sec|s2|s\^2|m)|k?hz|"
    r"(?:°|deg|degrees?)[_ ]?[cf]?|[cfk]|celsius|m?l|m?g|k?ohms?|k?ω|[uμ]siemens|db|lux|[mc]?m|rad|bool(?:ean)?|"
    r"ммрт\.?ст\.?"
)


def _plain(unit: str) -> str:
    """One spelling for all cases, brackets and forms of µ, with UTF-8 that was read as Latin-1 mended."""
    mended = unit.replace("Âµ", "µ").replace("Î¼", "µ").replace("Â°", "°")
    return re.sub(r"[\s()\[\]]", "", unicodedata.normalize("NFKC", mended).casefold())


def _factor(unit: str, factors: dict[str, float]) -> float | None:
    return next((factor for pattern, factor in factors.items() if re.fullmatch(pattern, _plain(unit))), None)


def millivolts_per(unit: str) -> float | None:
    """The millivolts in one `unit`, if it is a voltage."""
    return _factor(unit, _MILLIVOLTS)


def seconds_per(unit: str) -> float | None:
    """The seconds in one `unit`, if it is a time."""
    return _factor(unit, _SECONDS)


def is_not_voltage(unit: str) -> bool:
    """Whether `unit` is known to measure something else, such as a pressure or a time."""
    return seconds_per(unit) is not None or bool(re.fullmatch(_NOT_VOLTAGE, _plain(unit)))


def is_known(unit: str) -> bool:
    """Whether this is a unit at all, counting the ways to say that there is none."""
    return millivolts_per(unit) is not None or is_not_voltage(unit) or bool(re.fullmatch(_COUNTS, _plain(unit)))
