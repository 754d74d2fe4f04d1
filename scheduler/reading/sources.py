"""Where a fab's tables come from: files, a WIP report beside them, and the queries in the settings file.

Only the command line runs queries. A settings file that is uploaded in the app never does.
"""

import hashlib
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import pandas as pd

from scheduler.reading.building.families import with_one_family
from scheduler.reading.formats.sheets import File, files_at, sheets_from_frames
from scheduler.reading.history.learning import completed
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.headings import table_named
from scheduler.reading.recognition.sheets_to_tables import (
    case_files,
    sheets_in,
    tables_from_files,
    tables_from_sheets,
    with_settings_among,
)
from scheduler.reading.tables import Tables


@dataclass(frozen=True, eq=False)
class Export:
    """What a source held at one moment. `written` has the time of each file, and of the queries by their tables."""

    files: list[File]
    wip: list[File] = field(default_factory=list)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    written: dict[str, datetime] = field(default_factory=dict)
    one_family: bool = False

    @cached_property
    def digest(self) -> str:
        """A hash that is equal for equal content."""
        digest = hashlib.sha256()
        for name, content in (*self.files, *self.wip, *((n, f.to_csv().encode()) for n, f in self.frames.items())):
            digest.update(f"{name} {len(content)} ".encode() + content)
        return digest.hexdigest()

    def tables(self) -> Tables:
        found, queried = sheets_in(self.files, self.options), sheets_from_frames(self.frames)
        kept = [sheet for sheet in found.sheets if table_named(sheet.title) not in self.frames]
        tables = tables_from_sheets(replace(found, sheets=[*kept, *queried.sheets]), self.options)
        tables = tables.updated(tables_from_files(self.wip, tables.options)) if self.wip else tables
        tables = completed(tables)
        return with_one_family(tables) if self.one_family else tables

    def time_of(self, source: str) -> datetime:
        """Return when a table's file was written or its query was run.

        For an unknown source, return the newest time.
        """
        own = [time for name, time in self.written.items() if source.startswith(name)]
        return max(own or self.written.values())


@dataclass(frozen=True)
class Source:
    path: Path
    wip: Path | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    one_family: bool = False

    def export(self) -> Export:
        files, wip = case_files(self.path), files_at(self.wip) if self.wip else []
        options, frames = with_settings_among(files, self.options), {}
        written = _times(self.path, files) | (_times(self.wip, wip) if self.wip else {})
        if options.queries:
            # Imported here, so that a case of files does not wait for SQLAlchemy to load.
            from scheduler.reading.formats.sql import query_frames

            frames = query_frames(options.queries)
            written = {name: time for name, time in written.items() if table_named(Path(name).stem) not in frames}
            written |= dict.fromkeys(frames, datetime.now(UTC))
        return Export(files, wip, frames, options, written, self.one_family)


def _times(path: Path, files: list[File]) -> dict[str, datetime]:
    folder = path if path.is_dir() else path.parent
    paths = [folder / name for name, _ in files if (folder / name).exists()]
    return {file.name: datetime.fromtimestamp(file.stat().st_mtime, UTC) for file in paths}
