"""Tell from a column's display format, in Stata, SPSS, SAS or Excel, whether its numbers are dates or times."""

import re
from typing import Literal

from acupolicy.files.epochs import DAY, MILLISECOND, SECOND, TimeEncoding

_1960, _1582 = "1960-01-01", "1582-10-14"
_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}
_STATA_TIME = re.compile(r"!.|[Hh]{2}|MM|mm|SS|ss|\.s+|[ap]\.?m\.?|[AP]\.?M\.?|[-_.,:/\\+]")
_SPSS = {
    "[AEJS]?DATE|QYR|MOYR|WKYR": TimeEncoding("date", SECOND, _1582),
    "DATETIME|YMDHMS": TimeEncoding("datetime", SECOND, _1582),
    "[DM]?TIME": TimeEncoding("duration"),
}
_ISO = "(B|E|IS)8601"
_LANGUAGES = "(EUR|AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)"
_SAS = {
    (
        "DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|YYMON|MON(NAME|TH|YY)|QTRR?|YEAR"
        "|JUL(DAY|IAN)|PDJUL[GI]|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|J?NENGO|MINGUO|H(EB)?DATE"
        f"|NLDATE(L|M|S|MD[LMS]?|MN|WN?|YR|YW|Y[MQ][LMS]?)?|{_LANGUAGES}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|{_ISO}DA"
    ): TimeEncoding("date", DAY, _1960, calendar="sas"),
    (
        "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|NLDATM[A-Z]{0,3}"
        f"|{_LANGUAGES}DFDT|{_ISO}(D[NTXZ]|LX)"
    ): TimeEncoding("datetime", SECOND, _1960, calendar="sas"),
    f"TIME|HHMM|HOUR|MMSS|{_ISO}(T[MXZ]|LZ)": TimeEncoding("duration"),
    "TOD|TIMEAMPM|NLTIME|NLTIMAP": TimeEncoding("time", SECOND, _1960, calendar="sas"),
}
_EXCEL_ELAPSED = re.compile(r"\[(h+|m+|s+)\]")
_EXCEL_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?!(?:h+|m+|s+)\])[^\]]*\]|general|standard|am/pm|a/p')


def format_name(display: str) -> str:
    """A SAS or SPSS format without its width.

    >>> format_name("$sex8."), format_name("E8601DT19.3")
    ('$SEX', 'E8601DT')
    """
    return display.strip().rstrip("0123456789.").upper()


def stata_time_encoding(display: str) -> TimeEncoding | None:
    """None for what is no date, and for a year, which reads best as the number that it is."""
    found = re.fullmatch(r"%-?(?:t([cCdwmqh])|d)(.*)", display)
    if found is None:
        return None
    unit, details = found[1] or "d", found[2]
    if unit in _PERIODS:
        return TimeEncoding("date", origin=_1960, per_year=_PERIODS[unit])
    if unit == "d":
        return TimeEncoding("date", DAY, _1960)
    time_only = details and not _STATA_TIME.sub("", details)
    calendar: Literal["gregorian", "leap seconds"] = "leap seconds" if unit == "C" else "gregorian"
    return TimeEncoding("time" if time_only else "datetime", MILLISECOND, _1960, calendar=calendar)


def spss_time_encoding(display: str) -> TimeEncoding | None:
    return _by_name(_SPSS, display)


def sas_time_encoding(display: str) -> TimeEncoding | None:
    return _by_name(_SAS, display)


def _by_name(encodings: dict[str, TimeEncoding], display: str) -> TimeEncoding | None:
    return next(
        (encoding for names, encoding in encodings.items() if re.fullmatch(names, format_name(display))),
        None,
    )


def excel_time_kind(display: str) -> Literal["datetime", "duration", "time"] | None:
    """What a number format makes of a number.

    >>> [excel_time_kind(code) for code in ("d-mmm-yy", "[h]:mm", "mm:ss", '0.0 "days"', "[Red]0")]
    ['datetime', 'duration', 'time', None, None]
    """
    codes = _EXCEL_LITERAL.sub("", display.lower()).partition(";")[0]
    if _EXCEL_ELAPSED.search(codes):
        return "duration"
    if re.search("[dy]", codes):
        return "datetime"
    return "time" if re.search("[hs]", codes) else "datetime" if "m" in codes else None
