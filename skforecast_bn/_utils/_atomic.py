"""Files that are written whole or not at all."""

import os
import secrets
import shutil
import tempfile
from pathlib import Path


def check_writable(path: str | os.PathLike[str], name: object = None) -> None:
    """Refuse a path that could not be written, under the user's own ``name`` for it."""
    target = Path(path).resolve()
    name = name or path
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {name}: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {name}: it is a folder, or not a regular file.")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ValueError(f"Cannot write {name}: {error.strerror}.") from None


def write_atomic(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside ``path`` and rename, so that a failure leaves an earlier file as it was."""
    check_writable(path)
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if not error.errno:
            raise
        # The error names the temporary file, which the user does not know.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
