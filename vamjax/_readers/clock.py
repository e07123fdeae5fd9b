"""Dates and times of day in a log, where they can be read in one way only. No JAX."""

import datetime
import re

_DURATION = re.compile(r"(?:([0-9]+) days?, )?([0-9]+):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)")
_WITH_DOTS = re.compile(r"([0-9]{2})\.([0-9]{2})\.([0-9]{4})")


def seconds(text: str, date: str = "") -> float:
    """From some origin. `date` is that of a time that has none. Raises ValueError if in doubt."""
    duration = _DURATION.fullmatch(text)
    if duration:
        days, hours, minutes, rest = (float(number or 0) for number in duration.groups())
        midnight = seconds(date) // 86400 * 86400 if date else 0
        return midnight + 86400 * days + 3600 * hours + 60 * minutes + rest
    moment = datetime.datetime.fromisoformat(_WITH_DOTS.sub(r"\3-\2-\1", text))
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
