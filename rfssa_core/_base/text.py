"""Text files in whatever encoding and line endings they were saved with."""

import json
import re

_INSPECTED = 4096  # A binary file shows a control character within this many characters.


def decode(data: bytes, complaint: str = "it is not a text file") -> str:
    """Return a file's text with Unix line endings. Raise ``complaint`` if the file is binary."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        # It is in a code page. Only titles and names can differ among those, and µ is the same in the western ones.
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")  # Old programs end a file with Ctrl-Z, or pad it with zeros.
    if re.search("[\0-\x08]", text[:_INSPECTED]):
        raise ValueError(complaint)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
