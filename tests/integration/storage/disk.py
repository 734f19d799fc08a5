"""What can go wrong with the files in `.storage`."""

import errno
import json
import os
from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def full_disk(caplog):
    """Every write fails. The errors that this logs are expected, and no others."""
    with patch.object(os, "fsync", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        yield
    errors = [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert all("No space left" in error or "Saving file failed" in error for error in errors)
    caplog.clear()


def replaced(document, path, value):
    """A copy of a JSON document with another value at a path of keys and indexes."""
    if not path:
        return value
    copy = document.copy()
    copy[path[0]] = replaced(document[path[0]], path[1:], value) if path[1:] else value
    return copy


def edit(file, path, value):
    """Put a value into a JSON file, and return the file's new content."""
    file.write_text(json.dumps(replaced(json.loads(file.read_text()), path, value)))
    return file.read_bytes()


def set_aside(file):
    """The content of each copy of the file that was set aside."""
    return [copy.read_bytes() for copy in sorted(file.parent.glob(f"{file.name}.unreadable-*"))]
