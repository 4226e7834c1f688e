"""Tells two versions of this package's own code apart, even under one version number."""

import hashlib
from pathlib import Path

_ROOT = Path(__file__).parents[1]


def code_digest(*parts: str) -> str:
    """Of the Python files in these folders, or of these files."""
    places = [_ROOT / part for part in parts]
    paths = [path for at in places for path in (at.rglob("*.py") if at.is_dir() else [at])]
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, sorted(paths)))).hexdigest()
