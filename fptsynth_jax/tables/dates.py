"""Dates and times as people write them, each cell read on its own. A moment is in seconds since 1970."""

import math
import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

DAY = 86_400
UNITS = {"day": DAY, "minute": 60, "second": 1}
EPOCH = datetime(1970, 1, 1)
_MONTHS: tuple[str, ...] = ("January", "February", "March", "April", "May", "June")
_MONTHS += ("July", "August", "September", "October", "November", "December")
_MONTH_NUMBERS = {name[:end].lower(): i + 1 for i, name in enumerate(_MONTHS) for end in (3, None)} | {"sept": 9}
_CLOCK = re.compile(
    r"(?P<gap>T|,? |^)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<part>[.,]\d{1,9})?)?"
    r"(?P<half> ?[AaPp][Mm])?(?P<zone> ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? ", re.IGNORECASE)
_FIELD = r"(\d{1,4}|[A-Za-z]{3,9})(?:st|nd|rd|th)?"
_THREE_FIELDS = re.compile(rf"{_FIELD}([-/.]|[.,]? ){_FIELD}([-/.]|[.,]? ){_FIELD}", re.ASCII)
_COMPACT = re.compile(r"((?:19|2[01])\d\d)(\d\d)(\d\d)", re.ASCII)
_DIRECTIVE = re.compile(r"%-?.")


class Moment(NamedTuple):
    """A moment and how it was written."""

    seconds: float  # NaN where the order of day and month is needed and unknown
    pattern: str  # for `spell_moment`
    day_first: bool | None  # the order that the spelling proves, if it is one that has two


def seconds_of(moment: date) -> float:
    """Seconds since 1970 of a date or a datetime; one with a time zone is taken in UTC."""
    days = moment.toordinal() - EPOCH.toordinal()
    if not isinstance(moment, datetime):
        return float(days * DAY)
    clock = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
    return days * DAY + clock - (moment.utcoffset() or timedelta()).total_seconds()


def parse_moment(text: str, day_first: bool | None = None) -> Moment | None:
    """The date, time of day or both that one cell spells, or None. `day_first` settles only 03/04/2025."""
    if not 4 <= len(text) <= 64:
        return None
    clock = _CLOCK.search(text) if ":" in text else None
    if clock is None:
        return _parse_day(text, day_first)
    time = _parse_clock(clock)
    day = _parse_day(text[: clock.start()], day_first) if clock.start() else Moment(0.0, "", None)
    if time is None or day is None:
        return None
    return Moment(day.seconds + time.seconds, day.pattern + time.pattern, day.day_first)


def _parse_clock(found: re.Match[str]) -> Moment | None:
    hour, minute, second = int(found["hour"]), int(found["minute"]), int(found["second"] or 0)
    half, zone = found["half"] or "", found["zone"] or ""
    if hour > (12 if half else 23) or minute > 59 or second > 59:
        return None
    if half:
        hour = hour % 12 + 12 * ("p" in half.lower())
    seconds = hour * 3600 + minute * 60 + second + float("0." + (found["part"] or ".")[1:])
    if offset := re.sub("[^0-9]", "", zone):
        seconds -= (int(offset[:2]) * 3600 + int(offset[2:] or 0) * 60) * (-1 if "-" in zone else 1)
        zone = "+00:00"
    pattern = found["gap"] + _width("I" if half else "H", found["hour"]) + ":%M" + (":%S" if found["second"] else "")
    return Moment(seconds, pattern + (half[:-2] + "%p" if half else "") + zone, None)


def _parse_day(text: str, day_first: bool | None) -> Moment | None:
    if compact := _COMPACT.fullmatch(text):
        return _day(int(compact[1]), int(compact[2]), int(compact[3]), "%Y%m%d", None)
    weekday = _WEEKDAY.match(text)
    found = _THREE_FIELDS.fullmatch(text, weekday.end() if weekday else 0)
    if not found:
        return None
    fields, proven, unsure = found.group(1, 3, 5), None, False
    if len(fields[0]) == 4 and fields[0].isdigit():
        roles = "ymd"
    elif not (fields[0] + fields[1]).isdigit():
        roles = "dmy" if fields[0].isdigit() else "mdy"
    elif found[2] != found[4] or found[2] == " ":
        return None
    else:
        first, second = int(fields[0]), int(fields[1])
        proven = True if first > 12 else False if second > 12 else None
        unsure = proven is None and day_first is None and first != second
        roles = "dmy" if (day_first if proven is None else proven) else "mdy"
    year, month, day = (fields[roles.index(role)] for role in "ymd")
    if not (year + day).isdigit() or len(year) not in (2, 4) or len(day) > 2:
        return None
    if len(year) == 2 and found[2] == "." and len(day + month) < 4:  # 1.2.10 is a version or a section
        return None
    named = "%B" if len(month) > 4 or month.lower() in ("june", "july") else "%b"
    parts = {"y": "%Y" if len(year) == 4 else "%y", "m": _width("m", month) if month.isdigit() else named}
    parts["d"] = _width("d", day)
    pattern = parts[roles[0]] + found[2] + parts[roles[1]] + found[4] + parts[roles[2]]
    full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)
    number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(month.lower(), 0)
    moment = _day(full_year, number, int(day), pattern, proven)
    return moment._replace(seconds=math.nan) if moment and unsure else moment


def _width(letter: str, digits: str) -> str:
    return f"%-{letter}" if len(digits) == 1 else f"%{letter}"


def _day(year: int, month: int, day: int, pattern: str, day_first: bool | None) -> Moment | None:
    try:
        return Moment(seconds_of(date(year, month, day)), pattern, day_first)
    except ValueError:
        return None


def is_day_first(pattern: str | None) -> bool | None:
    """The order of day and month that a pattern such as %d/%m/%Y declares."""
    found = re.match(r"%-?([dm])\W%-?[dm]", pattern or "")
    return found[1] == "d" if found else None


def unit_of(pattern: str | None) -> str | None:
    """The finest unit that a pattern writes."""
    if pattern is None:
        return None
    return "second" if re.search("%[SXTc]", pattern) else "minute" if "%M" in pattern else "day"


def spell_moment(seconds: float, pattern: str | None = None) -> str:
    """A moment written by a strftime pattern, or in ISO form. `%-d` drops the leading zero on every system."""
    moment = EPOCH + timedelta(seconds=seconds)
    if pattern is None:
        return moment.isoformat(" ").removesuffix(" 00:00:00")

    def directive(found: re.Match[str]) -> str:
        letter = found[0][-1]
        if letter in "Bb":  # strftime would follow the locale, which the reader does not
            return _MONTHS[moment.month - 1][: 3 if letter == "b" else None]
        text = f"{moment.year:04}" if letter == "Y" else moment.strftime("%" + letter)
        return text.lstrip("0") or "0" if "-" in found[0] else text

    return _DIRECTIVE.sub(directive, pattern)
