"""Replaces the files in an output folder as one."""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from filelock import FileLock, Timeout

Files = dict[str, Callable[[], bytes]]  # by name, a function that makes the file
STAGING = ".writing-"
JOURNAL = "outdated.json"  # there from the moment that every new file is whole


def write_files(files: Files, folder: Path, outdated: Iterable[str] = ()) -> None:
    """All of them or none, so that the folder never holds parts of two plans. Old files named in `outdated` go."""
    finish_killed_writes(folder)
    with tempfile.TemporaryDirectory(prefix=STAGING, dir=folder) as name, FileLock(Path(name) / "lock"):
        new, old = Path(name) / "new", Path(name) / "old"
        new.mkdir()
        for file, make in files.items():
            (new / file).write_bytes(make())
        replaced = [file for file in dict.fromkeys([*files, *outdated]) if (folder / file).exists()]
        for file in replaced:
            (folder / file).open("ab").close()  # fails for a file that is read-only, or open in Excel
        old.mkdir()
        for file in replaced:
            _keep_copy(folder / file, old / file)
        journal = Path(name) / JOURNAL
        journal.with_suffix(".part").write_text(json.dumps([file for file in replaced if file not in files]))
        journal.with_suffix(".part").replace(journal)
        try:
            _swap_in(Path(name), folder)
        except BaseException:
            for file in files.keys() - set(replaced):
                (folder / file).unlink(missing_ok=True)
            for file in replaced:
                (old / file).replace(folder / file)
            raise


def finish_killed_writes(folder: Path) -> None:
    """A killed run leaves its staging folder. If it had begun to swap its files in, the rest of them follow."""
    for staging in folder.glob(f"{STAGING}*"):
        with contextlib.suppress(Timeout, OSError):  # its run is still alive, or the folder is read-only
            with FileLock(staging / "lock", timeout=0):
                if (staging / JOURNAL).exists():
                    _swap_in(staging, folder)
            shutil.rmtree(staging)


def _swap_in(staging: Path, folder: Path) -> None:
    """Each file is replaced in one step, so a reader never finds one missing."""
    for file in json.loads((staging / JOURNAL).read_text()):
        (folder / Path(file).name).unlink(missing_ok=True)
    for path in sorted((staging / "new").iterdir()):
        path.replace(folder / path.name)


def _keep_copy(source: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(source)
    except OSError:  # some shares have no links
        shutil.copy2(source, copy)
