"""Writes files so that each appears whole or not at all. Every file for a user is written here."""

from __future__ import annotations

import errno
import gc
import os
import shutil
import sys
import traceback
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sojourn.errors import InputError, RunError

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


@contextmanager
def worded(target: Path) -> Iterator[None]:
    """Says that `target` could not be written, as the system's own errors often name no file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        fault = f"cannot write {target}: {error.strerror or error}"
        if error.errno in _OF_THE_DISK:
            _drop_unfinished_writers(error)
            raise RunError(
                f"{fault}; free some space, or check the disk. Any older file is as it was"
            ) from error
        remedy = "check the path"
        if isinstance(error, PermissionError):  # on Windows, also a file that a spreadsheet holds
            remedy = "close any program that has it open, or choose another place"
        raise InputError(f"{fault}; {remedy}") from error


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A place to write, which becomes `target` if the block succeeds.

    As if it were written in place, a link still leads to it, and it keeps its permissions.
    """
    with worded(target):
        if target.exists() and not target.is_file():  # a pipe or a device holds nothing to lose
            yield target
            return
        final = Path(os.path.realpath(target))
        if final.exists() and not os.access(final, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        # Not tempfile's folder: on Windows, what is made there stays closed to other users.
        folder = final.with_name(f".sojourn-{uuid.uuid4().hex[:12]}")
        try:
            folder.mkdir()
            draft = folder / final.name
            if final.exists():
                draft.touch()
                with suppress(OSError):  # some disks know no permissions
                    draft.chmod(final.stat().st_mode | 0o200)
            yield draft
            _flush(draft)
            draft.replace(final)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def write_whole(files: Mapping[Path, bytes], make_folders: bool = False) -> None:
    """Write files that belong together. None is replaced until all are on the disk."""
    with ExitStack() as undo:
        with ExitStack() as drafts:
            for path, content in files.items():
                for folder in reversed(path.parents) if make_folders else ():
                    with worded(path):
                        if not folder.exists():
                            folder.mkdir(exist_ok=True)
                            undo.callback(_remove_if_empty, folder)
                draft = drafts.enter_context(drafting(path))
                draft.write_bytes(content)
                _flush(draft)
        undo.pop_all()


def _drop_unfinished_writers(error: BaseException | None) -> None:
    """Else each, such as a workbook's sheet, fails again when it is collected, with a traceback."""
    report, sys.unraisablehook = sys.unraisablehook, lambda fault: None
    try:
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        gc.collect()
    finally:
        sys.unraisablehook = report


def _flush(draft: Path) -> None:
    """Some disks say only now that they are full."""
    if draft.is_file():
        with draft.open("r+b") as written:
            os.fsync(written.fileno())


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
