"""Keeps users' text from being read as Markdown."""

import re

# Streamlit turns these into links, emoji, icons or arrows even when they are escaped; a word joiner splits them.
_SHORTCUT_JOINTS = re.compile(r"(?<=:)(?=[^\s\d])|(?<=@)|(?<=www)(?=\.)|(?<=[-<~>])(?=[->=])", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")


def plain(text: object) -> str:
    joined = _SHORTCUT_JOINTS.sub("\u2060", str(text))
    return _PUNCTUATION.sub(r"\\\g<0>", joined).replace("\n", "  \n")
