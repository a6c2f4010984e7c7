"""What the user can state about a file instead of having it detected."""

from dataclasses import dataclass

from acupolicy.errors import InputError

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None means that it is detected."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header_line: int | None = None
    dates: str | None = None
    missing: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.sep is not None:
            object.__setattr__(self, "sep", _SEPARATOR_NAMES.get(self.sep.lower(), self.sep))
            if len(self.sep) != 1 or self.sep in '"\r\n':
                raise InputError(f"--sep must be one character, such as ';', or 'tab', not {self.sep!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.dates not in (None, "dmy", "mdy"):
            raise InputError(f"--dates must be dmy or mdy, not {self.dates!r}.")
        if self.header_line is not None and self.header_line < 1:
            raise InputError(f"--header-line counts from 1, so it cannot be {self.header_line}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(
                    f"--encoding {self.encoding!r} is not known. Examples are utf-8, utf-16 and cp1252."
                ) from None
        for field in ("missing", "categorical"):
            given = getattr(self, field)
            items = [given] if isinstance(given, str | int | float) else given
            object.__setattr__(self, field, tuple(map(str, items)))
