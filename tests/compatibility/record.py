"""Stores what the installed release writes: `python record.py FOLDER`.

Run it once for each release that changes a format, and never edit a folder that it has made.
Binary files are kept as text, compressed and in base64.
"""

import base64
import contextlib
import dataclasses
import inspect
import io
import json
import lzma
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
import zipfile
from pathlib import Path

import click

import genscheme
import genscheme.schemes
from genscheme.cli.main import _group, main
from genscheme.execution import session

MODELS = Path(__file__).parent / "models"
PACKAGES = {"channel": "midpoint", "salt": "hmc", "slit": "hmc"}
PACKAGE_RUN = {"dt": 0.004, "steps": 60, "chains": 3, "warmup": 10, "thin": 20, "seed": 7}
# Each is interrupted once a measured stage in its checkpoint has that many steps.
CHECKPOINTS = {
    "sample": ("sample surface --steps 1e6 --chains 2 --thin 1e5 -o draws.npz", 300_000),
    "sample-particles": ("sample salt --dt 0.02 --steps 2e5 --chains 2", 50_000),
    "rejection": ("rejection surface --dt 0.002,0.001 --steps 3e5 --chains 4", 60_000),
    "strong-error": ("strong-error cosine --dt 0.002,0.001 --realizations 2000 --chains 4", 200),
    "diffusion": ("diffusion cosine --dt 0.004,0.002 --steps 1e6 --chains 4", 60_000),
    "diffusion-default": ("diffusion varying --steps 5e5 --chains 4", 60_000),
    "diffusion-tol": ("diffusion cosine --tol 0.01 --chains 16", 20_000),
    "diffusion-particles": ("diffusion salt --dt 0.02 --steps 2e5 --chains 4", 4000),
    "rdf": ("rdf salt --steps 1e5 --thin 200 --chains 2 --bins 5", 4000),
}
_DRAWS = "--dt 0.004 --steps 40 --thin 10 --chains 2 --warmup 5"
RESULTS = {
    **{f"draws.{kind}": f"sample surface {_DRAWS}" for kind in ("npz", "npy", "csv", "nc")},
    **{f"particles.{kind}": f"sample salt {_DRAWS}" for kind in ("xyz", "nc")},
    "study.csv": "diffusion cosine --dt 0.004,0.002 --steps 2e4 --chains 16",
    "study.json": "rejection surface --dt 0.002,0.001 --steps 500 --chains 16",
}


def arguments_of(command):
    verb, model, *options = command.split()
    return [verb, str(MODELS / f"{model}.py"), *options, "--json", "--quiet", "--threads", "1"]


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(list(arguments))
    return status, out.getvalue()


def stages_in(checkpoint):
    with zipfile.ZipFile(checkpoint) as archive:
        return json.loads(archive.read("checkpoint.json"))["stages"]


def keep(path, folder):
    folder.mkdir(parents=True, exist_ok=True)
    if path.suffix in (".json", ".csv", ".xyz"):
        shutil.copy(path, folder)
    else:
        (folder / f"{path.name}.b64").write_bytes(
            base64.encodebytes(lzma.compress(path.read_bytes()))
        )


def restore(folder, target):
    """The files of a stored folder, as the release wrote them."""
    for path in folder.iterdir():
        if path.suffix == ".b64":
            (target / path.stem).write_bytes(lzma.decompress(base64.decodebytes(path.read_bytes())))
        elif path.is_file():
            shutil.copy(path, target)


def furthest(stage):
    return max(map(int, stage["states"]), default=0)


def interrupt_at(steps, checkpoint):
    while not checkpoint.exists() or not any(
        "dt = " in stage["label"] and furthest(stage) >= steps for stage in stages_in(checkpoint)
    ):
        time.sleep(0.002)
    os.kill(os.getpid(), signal.SIGINT)


def record_checkpoint(command, steps, folder):
    checkpoint = Path("run.ckpt")
    arguments = [*arguments_of(command), "--checkpoint", str(checkpoint)]
    threading.Thread(target=interrupt_at, args=(steps, checkpoint), daemon=True).start()
    status, _ = run(*arguments, "--seed", "11", "--checkpoint-every", "0.001")
    assert status == 130, command
    for path in Path().glob("run.ckpt*"):
        keep(path, folder)
    status, out = run(*arguments)
    assert status == 0, command
    (folder / "finished.json").write_text(json.dumps({"command": command, **json.loads(out)}))


def record_package(name, scheme, folder):
    package = genscheme.generate(MODELS / f"{name}.py", scheme)
    shutil.copytree(package.path, folder / name, ignore=shutil.ignore_patterns("*.so", "*.npy"))
    for path in package.path.glob("*.npy"):
        keep(path, folder / name)
    run = package.sampler(rule="barker").sample(**PACKAGE_RUN)
    found = {"positions": run.positions.tolist(), "results": run.rows()}
    (folder / f"{name}.json").write_text(json.dumps(found))


def parameters_of(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, p.default is not p.empty] for p in found]


def surface():
    """Every public name, with its arguments or members, and every command's flags."""
    names = {}
    for module in (genscheme, genscheme.schemes):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = parameters_of(value) if inspect.isfunction(value) else None
            if inspect.isclass(value) and not issubclass(value, BaseException):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                names |= {f"{path}.{f.name}": None for f in fields if f.name[0] != "_"}
                for member, item in inspect.getmembers(value):
                    built = member == "__init__" and name in ("Model", "Particles", "Orders")
                    if built or member[0] != "_":
                        is_method = inspect.isfunction(item)
                        names[f"{path}.{member}"] = parameters_of(item) if is_method else None
    context = click.Context(_group)
    flags = {
        name: [
            f for p in _group.get_command(context, name).params for f in p.opts + p.secondary_opts
        ]
        for name in _group.list_commands(context)
    }
    return {"names": names, "flags": flags}


@contextlib.contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def record(folder):
    session._SLICE_SECONDS = 0.001  # so that an interrupt falls inside a stage
    folder.mkdir()
    (folder / "surface.json").write_text(json.dumps(surface()))
    for name, scheme in PACKAGES.items():
        with scratch_folder():
            record_package(name, scheme, folder / "packages")
    for name, (command, steps) in CHECKPOINTS.items():
        with scratch_folder():
            record_checkpoint(command, steps, folder / "checkpoints" / name)
    with scratch_folder():
        for name, command in RESULTS.items():
            assert run(*arguments_of(command), "--seed", "3", "-o", name)[0] == 0, command
        for path in Path().iterdir():
            keep(path, folder / "results")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
