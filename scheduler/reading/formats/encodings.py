"""Bytes to text.

A case is mostly ASCII, with perhaps one accented or Chinese name: too little for a statistical detector. So each
legacy encoding is rated by how ordinary the characters are that it yields, and all files of a case get the same one,
which keeps their names matching.
"""

import codecs
import re
import unicodedata
from statistics import mean

from scheduler.model.errors import InputError, InputProblem

LEGACY = {
    "cp1252": "Windows-1252",
    "gb18030": "GBK",
    "cp950": "Big5",
    "cp932": "Shift JIS",
    "cp949": "Korean",
    "cp1251": "Cyrillic",
}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ADVICE = "Save it as “CSV UTF-8”, or name its encoding with --encoding."
SAMPLE_RUNS = 2000
SURE_RATING, CLEAR_LEAD = 0.75, 0.04
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
# Doubled first consonants, the rarer compound vowels, and all but the seven usual last consonants.
_RARE_JAMO = {*"\u1101\u1104\u1108\u110a\u110d\u1164\u116b\u1170\u1174", *map(chr, range(0x11A8, 0x11C3))}
_RARE_JAMO -= {*"\u11a8\u11ab\u11af\u11b7\u11b8\u11ba\u11bc"}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def decode_all(
    files: dict[str, bytes], encoding: str | None
) -> tuple[dict[str, str | InputError], list[str], list[str]]:
    """Return each file's text or error, notes and warnings. A guessed encoding gets a note, or a warning if unsure."""
    found = {name: _evident_encoding(content) for name, content in files.items()}
    unclear, notes, warnings = [name for name in files if not found[name]], [], []
    if unclear and not encoding:
        sample = b"\n".join(files[name] for name in unclear)
        ratings = {candidate: _rating(sample, candidate) for candidate in LEGACY}
        encoding, rival = sorted(ratings, key=lambda candidate: -ratings[candidate])[:2]
        choice = f"{', '.join(unclear)}: not UTF-8, and read as {LEGACY[encoding]}"
        if ratings[encoding] < SURE_RATING or ratings[encoding] - ratings[rival] < CLEAR_LEAD:
            warnings.append(
                f"{choice}, though it may be {LEGACY[rival]} or another. Check the names, and set the encoding."
            )
        else:
            notes.append(f"{choice}. If names look wrong, set the encoding.")
    texts = {name: _decode(name, content, found[name] or encoding or "utf-8") for name, content in files.items()}
    return texts, notes, warnings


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
    if encoding == "cp1251":
        return mean(_as_cyrillic(run) for _, run in runs for _ in run[0][:20])
    return mean(_ordinariness(run[0], character, encoding) for _, run in runs for character in run[0][:20])


def _as_cyrillic(run: re.Match[str]) -> float:
    """Rate from 0 to 1 how much the run looks like a Cyrillic word: one alphabet, and ordinary capitals."""
    word, neighbours = run[0], run.string[max(run.start() - 1, 0) : run.start()] + run.string[run.end() : run.end() + 1]
    is_word = re.fullmatch("[\u0410-\u044f\u0401\u0451\u0404\u0454\u0406\u0456\u0407\u0457]+", word)
    if not is_word or any(map(str.isalpha, neighbours)) or not (word.islower() or word.isupper() or word.istitle()):
        return 0.1
    return 1.0 if len(word) > 2 else 0.7


def _ordinariness(run: str, character: str, encoding: str) -> float:
    if encoding == "cp1252":  # Western words have an accent or two in a row, and Chinese read this way has more
        common = character in "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ°µ€–—‘’“”×\xa0"
        return (0.95 if common else 0.2) * {1: 1, 2: 0.9}.get(len(run), 0.4)
    if encoding == "cp932":  # kana and the first level of kanji; one alone may be a Western quote and a letter
        code = character.encode(encoding)
        is_common = len(code) == 2 and (code[0] <= 0x83 or 0x88 <= code[0] <= 0x98)
        if not is_common:
            return 0.3
        return 0.6 if len(run) == 1 and code[1] < 0x80 else 1.0
    if encoding == "cp949":  # its bytes are all common Chinese too, so it wins only with syllables of everyday letters
        code = character.encode(encoding)
        if not (len(code) == 2 and 0xB0 <= code[0] <= 0xC8 and code[1] > 0xA0):
            return 0.1
        return 0.8 if _RARE_JAMO.intersection(unicodedata.normalize("NFD", character)) else 1.02
    try:
        lead, *trail = character.encode("gb2312" if encoding == "gb18030" else "big5")
    except UnicodeEncodeError:
        return 0.0
    # Both standards put punctuation and the commonest characters first.
    if encoding == "gb18030":
        if lead in (0xA1, 0xA3) or 0xB0 <= lead <= 0xD7:
            return 1.0
        return 0.4 if lead > 0xD7 else 0.1
    if lead > 0xC6:
        return 0.3
    may_be_western = len(run) == 1 and bytes(trail).isalpha()  # such as °C
    return 0.9 if may_be_western else 0.99
