"""Writing files so that a reader sees all of the content or none of it."""

import os
import uuid
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


def write_atomically(path: Path, content: bytes | str, *, replace: bool = True) -> None:
    """Write `path` in one step. Without `replace`, an existing file raises `FileExistsError`."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if not replace and path.exists():
            raise FileExistsError(f"{path} exists")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
