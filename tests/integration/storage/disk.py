"""Helpers that simulate a full disk and damage the files in `.storage`."""

import errno
import json
import os
from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def full_disk(caplog):
    """Make every write fail inside the block, and check that no other errors are logged."""
    with patch.object(os, "fsync", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        yield
    errors = [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert all("No space left" in error or "Saving file failed" in error for error in errors)
    caplog.clear()


def replaced(document, path, value):
    """Return a copy of a JSON document with another value at a path of keys and indexes."""
    if not path:
        return value
    copy = document.copy()
    key, *rest = path
    if rest:
        copy[key] = replaced(document[key], rest, value)
    else:
        copy[key] = value  # the key may be a new one
    return copy


def edit(file, path, value):
    """Put a value into a JSON file, and return the file's new content."""
    document = json.loads(file.read_text())
    file.write_text(json.dumps(replaced(document, path, value)))
    return file.read_bytes()


def set_aside(file):
    """Return the content of each copy of the file that was set aside as unreadable."""
    return [copy.read_bytes() for copy in sorted(file.parent.glob(f"{file.name}.unreadable-*"))]
