"""Decode one string of a typed file, whose encoding may be unrecorded or wrongly recorded."""

import codecs
import contextlib

GUESSED = "has text that is not UTF-8, which was read as Windows-1252."


def decoded(raw: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess.

    >>> decoded("Zürich".encode("cp1252"), "ascii"), decoded("éé".encode()[:3], None)
    (('Zürich', True), ('é', False))
    """
    for codec in filter(None, (encoding, "utf-8")):
        with contextlib.suppress(UnicodeError, LookupError):
            return raw.decode(codec), False
    with contextlib.suppress(UnicodeError):  # A field of fixed width can end within a character.
        if not (text := codecs.getincrementaldecoder("utf-8")().decode(raw.rstrip())).isascii():
            return text, False
    return raw.decode("cp1252", errors="backslashreplace"), True
