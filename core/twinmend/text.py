"""Decoding of text files as people save them."""

import codecs
import re

from twinmend.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(head: bytes) -> str | None:
    """Return the Unicode encoding that a file's first bytes give away, if they do."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of its first, ASCII, character.
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes, comment: bytes = b"") -> str:
    """Decode Unicode text, with every kind of line end turned into a line feed.

    Lines that begin with `comment` mean nothing, so they may be in any code page.
    """
    encoding = marked_encoding(data) or "utf-8"
    if comment and encoding == "utf-8":
        data = re.sub(rb"(?m)^[ \t]*%b[^\r\n]*" % comment, _repaired, data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line}: byte 0x{data[error.start]:02x} is not valid {encoding.upper()}, "
            "and a code page cannot be guessed; save the file as UTF-8"
        ) from None
    # A mark may be doubled by a second editor, and DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _repaired(found: re.Match[bytes]) -> bytes:
    return found[0].decode(errors="replace").encode()


def unpasted(text: str) -> str:
    """Undo what copying from a web page leaves: no-break spaces, and a code fence around it all."""
    text = text.replace("\xa0", " ")
    lines = text.strip().split("\n") if text.lstrip().startswith("```") else []
    if len(lines) > 1 and lines[-1].strip() == "```":
        return "\n".join(["", *lines[1:-1]])  # line numbers stay as they were
    return text
