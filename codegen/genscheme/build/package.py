"""Writes generated/<name>/, and opens it again without SymPy, Cython or a compiler."""

import importlib
import json
import keyword
import os
import re
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import BuildError, InputError, warn
from ..runtime.cpu import simd_level, supported_levels
from ..runtime.design import Design, ModelInfo
from ..runtime.kernel import Kernel
from ..runtime.sampler import Sampler
from .cache import checksum
from .compiler import module_suffix
from .headers import TEMPLATES
from .realise import checked, realise

FORMAT = 1
MANIFEST = "gen-scheme.json"
RECORD = "verification.json"
_MARK = "gen-scheme package"


@dataclass(frozen=True)
class Generated:
    """A package that `generate` wrote."""

    path: Path
    records: dict[str, dict[str, Any]]  # what was proved and checked, by scheme
    skipped: dict[str, str]  # why a scheme does not apply, by scheme

    def sampler(self, scheme: str | None = None, rule: str = "metropolis") -> Sampler:
        return open_sampler(self.path, scheme, rule)


def package_name(model_name: str) -> str:
    """An importable name that hides no module in common use."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", model_name)).strip("_")[:80]
    name = "".join(letter for letter in name if f"_{letter}".isidentifier()) or "model"
    taken = {*sys.stdlib_module_names, "genscheme", "numpy", "scipy", "sympy", "matplotlib"}
    usable = name.isidentifier() and not keyword.iskeyword(name) and name not in taken
    return name if usable else f"model_{name}"


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("kind") == _MARK else None


def check_destination(parent: Path, model_name: str) -> Path:
    """The package's folder, if writing there would lose nothing."""
    folder = parent / package_name(model_name)
    try:
        blocker = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        ours = blocker.is_dir() and (
            blocker != folder or _manifest(folder) is not None or not any(folder.iterdir())
        )
    except OSError as error:
        raise InputError(f"cannot use {folder}: {error.strerror}; choose another --out") from None
    if not ours:
        raise InputError(
            f"{blocker} exists and was not made by gen-scheme, so it is left as it is; "
            "move it, or choose another place with --out"
        )
    return folder


def write_package(
    folder: Path, model: ModelInfo, kernels: list[Kernel], skipped: Mapping[str, str]
) -> Generated:
    """Replace the package at once, so that a failure leaves the earlier one whole."""
    records = {kernel.design.scheme: kernel.design.record for kernel in kernels}
    texts = {"__init__.py": (TEMPLATES / "package.py.j2").read_text(encoding="utf-8")}
    texts[RECORD] = json.dumps(records, indent=1, ensure_ascii=False) + "\n"
    designs = {}
    for kernel in kernels:
        sources = kernel.design.sources
        if any(texts.get(name, text) != text for name, text in sources.items()):
            raise InputError(
                f"two schemes would share the file {kernel.design.stem}.pyx; rename one"
            )
        texts |= sources
        design = {**asdict(kernel.design), "sources": list(sources)}
        designs[kernel.design.scheme] = {"design": design, "module": kernel.path.name}
    target = folder.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".gen-scheme-", dir=target.parent) as private:
            new = Path(private, "new")
            new.mkdir()
            for name, text in texts.items():
                (new / name).write_text(text, encoding="utf-8")
            for kernel in kernels:
                shutil.copy(kernel.path, new)
            manifest = {
                "kind": _MARK,
                "format": FORMAT,
                "version": __version__,
                "simd": kernels[0].simd,
                "model": model.to_json(),
                "schemes": designs,
                "files": {path.name: checksum(path) for path in sorted(new.iterdir())},
            }
            (new / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
            _swap(new, target, Path(private, "old"))
    except OSError as error:
        raise BuildError(
            f"cannot write {folder}: {error.strerror or error}; make room or choose another --out"
        ) from None
    importlib.invalidate_caches()
    return Generated(folder, records, dict(skipped))


def _swap(new: Path, target: Path, old: Path) -> None:
    import filelock

    # Beside the target, since that is what concurrent writers share.
    with filelock.FileLock(target.parent / ".gen-scheme.lock"):
        if not target.exists():
            new.rename(target)
            return
        generated = {MANIFEST, "__pycache__", *(_manifest(target) or {}).get("files", ())}
        for path in target.iterdir():  # the user's own files stay
            if path.name in generated:
                continue
            if os.path.lexists(new / path.name):
                raise InputError(f"{path} was not made by gen-scheme; move it, then build again")
            if path.is_dir() and not path.is_symlink():
                shutil.copytree(path, new / path.name, symlinks=True)
            else:
                shutil.copy2(path, new, follow_symlinks=False)
        target.rename(old)
        try:
            new.rename(target)
        except BaseException:
            old.rename(target)
            raise


def _opened(folder: Path) -> dict[str, Any]:
    manifest = _manifest(folder)
    if manifest is None:
        raise InputError(f"{folder / MANIFEST} is missing or damaged; generate the package again")
    if manifest["format"] > FORMAT:
        raise InputError(
            f"{folder} was written by gen-scheme {manifest['version']}, which is newer than this "
            f"{__version__}; upgrade with pip"
        )
    return manifest


def schemes_in(folder: Path) -> tuple[str, ...]:
    return tuple(_opened(folder)["schemes"])


def open_sampler(folder: Path, scheme: str | None, rule: str) -> Sampler:
    manifest = _opened(folder)
    schemes, sums = manifest["schemes"], manifest["files"]
    name = next(iter(schemes)) if scheme is None else {"mala": "euler"}.get(scheme, scheme)
    if name not in schemes:
        raise InputError(
            f"{folder} holds {', '.join(schemes)}, and not {scheme!r}; generate it with --scheme"
        )

    def is_whole(file: str) -> bool:
        return (folder / file).is_file() and checksum(folder / file) == sums[file]

    stored, module = schemes[name]["design"], schemes[name]["module"]
    if changed := [file for file in stored["sources"] if not is_whole(file)]:
        raise InputError(
            f"{folder / changed[0]} is missing or was edited, so it is not what was verified; "
            "generate the package again"
        )
    sources = {file: (folder / file).read_text(encoding="utf-8") for file in stored["sources"]}
    design = Design(**{**stored, "sources": sources})
    simd = manifest["simd"]
    if simd in supported_levels() and module.endswith(module_suffix()) and is_whole(module):
        kernel = checked(design, folder.absolute() / module, simd)
    else:
        warn(f"the module in {folder} does not suit this machine; building one for {simd_level()}")
        kernel = realise(design)
    return Sampler(kernel, ModelInfo.from_json(manifest["model"]), rule)
