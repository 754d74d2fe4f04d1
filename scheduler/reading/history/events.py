"""Turns a history with a row per event into one with a row per run."""

import re
from collections import Counter

import pandas as pd

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.wording import listed
from scheduler.reading.recognition.headings import squeezed

IN, OUT, CANCEL = "in", "out", "cancel"
_OF_A_RUN = "(?:lot|job|batch|process|proc|step|oper|operation|run)?"
KINDS = {
    CANCEL: re.compile(r".*(?:cancel|abort|undo).*"),
    IN: re.compile(rf"{_OF_A_RUN}(?:(?:track|trk|tk|move|mv)?(?:ed)?in|start(?:ed)?|begin|load)(?:lot)?"),
    OUT: re.compile(rf"{_OF_A_RUN}(?:(?:track|trk|tk|move|mv)?(?:ed)?out|end(?:ed)?|completed?|finish|unload)(?:lot)?"),
}


def runs_from_events(events: pd.DataFrame, source: str, passed_over: Counter[str]) -> pd.DataFrame:
    """A track-in pairs with the lot's next event, if that ends the run. A cancelled run is left out."""
    words = events["event"].unique().tolist()
    kinds = _kinds(words)
    if not {IN, OUT} <= set(kinds.values()):
        quoted = listed([f"“{word}”" for word in words])
        message = f"Its events are {quoted}. It needs some that are named track in, and some track out."
        raise InputError([InputProblem(message, source, None, "event")])
    events = events.assign(kind=events["event"].map(kinds))
    passed_over["an event that is no track-in or track-out"] += int(events["kind"].isna().sum())
    events = events.dropna(subset=["kind", "time"])
    distinct = events.drop_duplicates(["lot", "step", "kind", "time"])
    passed_over["a repeat of another row"] += len(events) - len(distinct)

    # At one moment, a lot leaves one step before it enters the next.
    events = distinct.assign(is_in=distinct["kind"] == IN).sort_values(["lot", "time", "is_in"])
    following = events[["lot", "step", "kind", "time"]].shift(-1)
    is_same_step = (following["step"] == events["step"]) | (following["step"] == "")
    is_ended = events["is_in"] & (following["lot"] == events["lot"]) & is_same_step & (following["kind"] != IN)
    is_cancelled = is_ended & (following["kind"] == CANCEL)
    passed_over["a cancelled track-in"] += int(is_cancelled.sum())
    passed_over["a track-out without its track-in"] += int((~events["is_in"]).sum() - is_ended.sum())
    runs = events.assign(track_in=events["time"], track_out=following["time"].where(is_ended))
    return runs[events["is_in"] & ~is_cancelled]


def _kinds(words: list[str]) -> dict[str, str]:
    """Return which event words mean IN, OUT or CANCEL. If an MES has both tracks and moves, only tracks count."""
    kinds = {}
    for word in words:
        if kind := next((kind for kind, form in KINDS.items() if form.fullmatch(squeezed(word))), None):
            kinds[word] = kind
    tracks = {word: kind for word, kind in kinds.items() if kind == CANCEL or "track" in word.lower()}
    return tracks if {IN, OUT} <= set(tracks.values()) else kinds
