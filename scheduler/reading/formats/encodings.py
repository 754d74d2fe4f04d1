"""Bytes to text.

A case is mostly ASCII, with perhaps one accented or Chinese name: too little for a statistical detector. So each
legacy encoding is rated by how ordinary the characters are that it yields, and all files of a case get the same one,
which keeps their names matching.
"""

import codecs
import re
from statistics import mean

from scheduler.model.errors import InputError, InputProblem

LEGACY = {"cp1252": "Windows-1252", "gb18030": "GBK", "cp950": "Big5"}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ADVICE = "Save it as “CSV UTF-8”, or name its encoding with --encoding."
SAMPLE_RUNS = 2000
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def decode_all(files: dict[str, bytes], encoding: str | None) -> tuple[dict[str, str | InputError], list[str]]:
    """Each file's text or error, and a note if a legacy encoding was chosen."""
    found = {name: _evident_encoding(content) for name, content in files.items()}
    unclear, notes = [name for name in files if not found[name]], []
    if unclear and not encoding:
        sample = b"\n".join(files[name] for name in unclear)
        encoding = max(LEGACY, key=lambda candidate: _rating(sample, candidate))
        notes.append(
            f"{', '.join(unclear)}: not UTF-8, and read as {LEGACY[encoding]}. If names look wrong, set the encoding."
        )
    return {name: _decode(name, content, found[name] or encoding or "utf-8") for name, content in files.items()}, notes


def _decode(name: str, content: bytes, encoding: str) -> str | InputError:
    try:
        text = content.decode(encoding)
    except UnicodeError as error:
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        return InputError([InputProblem(f"This is not readable as {encoding} text. {ADVICE}", name, row)])
    if _CONTROL.search(text):
        return InputError([InputProblem(f"This is not a text file, or it is damaged. {ADVICE}", name)])
    return text.lstrip("\ufeff").rstrip("\x1a")


def _evident_encoding(content: bytes) -> str | None:
    if marked := next((encoding for mark, encoding in MARKS.items() if content.startswith(mark)), None):
        return marked
    even_zeros, odd_zeros = (content[offset:400:2].count(0) for offset in (0, 1))
    if max(even_zeros, odd_zeros) > len(content[:400]) / 6:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    # UTF-8 with a stray byte is still UTF-8, and must be reported as damaged. Its valid sequences give it away.
    text = content.decode("utf-8", "replace")
    invalid = text.count("\ufffd") - content.count("\ufffd".encode())
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return "utf-8" if not invalid or valid > 3 * invalid else None


def _rating(content: bytes, encoding: str) -> float:
    try:
        runs = zip(range(SAMPLE_RUNS), _NOT_ASCII.finditer(content.decode(encoding)), strict=False)
    except UnicodeDecodeError:
        return -1.0
    return mean(_ordinariness(run[0], character, encoding) for _, run in runs for character in run[0][:20])


def _ordinariness(run: str, character: str, encoding: str) -> float:
    if encoding == "cp1252":  # Western words have an accent or two in a row, and Chinese read this way has more
        common = character in "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ°µ€–—‘’“”×\xa0"
        return (0.95 if common else 0.2) * {1: 1, 2: 0.9}.get(len(run), 0.4)
    try:
        lead, *trail = character.encode("gb2312" if encoding == "gb18030" else "big5")
    except UnicodeEncodeError:
        return 0.0
    # Both standards put punctuation and the commonest characters first.
    if encoding == "gb18030":
        return 1.0 if lead in (0xA1, 0xA3) or 0xB0 <= lead <= 0xD7 else 0.4 if lead > 0xD7 else 0.1
    may_be_western = len(run) == 1 and bytes(trail).isalpha()  # such as °C
    return 0.3 if lead > 0xC6 else 0.9 if may_be_western else 0.99
