"""Where the templates and the C++ headers are."""

import importlib.util
from pathlib import Path

from genscheme.core.errors import BuildError


def _folder_of(package: str) -> Path:
    """Found without importing: pythran takes a second to import."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise BuildError(f"the package {package} is missing; reinstall gen-scheme with pip")
    return Path(spec.origin).parent


TEMPLATES = _folder_of("genscheme.templates")


def shipped_headers(*folders: str) -> dict[str, str]:
    """Those of every kernel, and those in a loop's own folders."""
    paths = sorted(path for folder in ("", *folders) for path in (TEMPLATES / folder).glob("gs_*"))
    return {path.name: path.read_text(encoding="utf-8") for path in paths}


def xsimd_include() -> Path:
    folder = _folder_of("pythran")
    if not (folder / "xsimd" / "xsimd.hpp").is_file():
        raise BuildError(
            f"the pythran package in {folder} has no xsimd headers; "
            "install its wheel: pip install --force-reinstall pythran"
        )
    return folder
