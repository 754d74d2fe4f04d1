"""Replaces the files in an output folder as one."""

import contextlib
import json
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

Files = dict[str, Callable[[], bytes]]  # by name, a function that makes the file
STAGING = ".writing-"
JOURNAL = "outdated.json"  # exists from when every new file is written until all of them are in place


def write_files(files: Files, folder: Path, outdated: Iterable[str] = ()) -> None:
    """Writes all the files or none, so that the folder never holds parts of two plans.

    Old files that `outdated` names are deleted.
    """
    finish_killed_writes(folder)
    with _staging(folder) as staging:
        new, old = staging / "new", staging / "old"
        new.mkdir()
        for file, make in files.items():
            (new / file).write_bytes(make())
        replaced = [file for file in dict.fromkeys([*files, *outdated]) if (folder / file).exists()]
        for file in replaced:
            (folder / file).open("ab").close()  # fails for a file that is read-only, or open in Excel
        old.mkdir()
        for file in replaced:
            _keep_copy(folder / file, old / file)
        journal = staging / JOURNAL
        journal.with_suffix(".part").write_text(json.dumps([file for file in replaced if file not in files]))
        journal.with_suffix(".part").replace(journal)
        try:
            _swap_in(staging, folder)
        except BaseException:
            journal.unlink(missing_ok=True)
            for file in files.keys() - set(replaced):
                (folder / file).unlink(missing_ok=True)
            for file in replaced:
                (old / file).replace(folder / file)
            raise


@contextlib.contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """Yields a locked folder for new files, and deletes it afterwards.

    It is not a `TemporaryDirectory`, because on Windows a file that is moved out of one can keep its owner-only access.
    """
    staging = folder / f"{STAGING}{secrets.token_hex(6)}"
    staging.mkdir()
    try:
        with FileLock(staging / "lock"):
            yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def finish_killed_writes(folder: Path) -> None:
    """Removes the staging folders of killed runs. If a run had begun to swap its files in, completes that first."""
    for staging in folder.glob(f"{STAGING}*"):
        with contextlib.suppress(Timeout, OSError):  # its run is still alive, or the folder is read-only
            with FileLock(staging / "lock", timeout=0):
                if (staging / JOURNAL).exists() and any(staging.glob("new/*")):
                    _swap_in(staging, folder)
            shutil.rmtree(staging)


def _swap_in(staging: Path, folder: Path) -> None:
    """Moves the staged files into the folder. Each is replaced in one step, so a reader never finds one missing."""
    for file in json.loads((staging / JOURNAL).read_text()):
        (folder / Path(file).name).unlink(missing_ok=True)
    for path in sorted((staging / "new").iterdir()):
        path.replace(folder / path.name)
    (staging / JOURNAL).unlink()


def _keep_copy(source: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(source)
    except OSError:  # some shares have no links
        shutil.copy2(source, copy)
