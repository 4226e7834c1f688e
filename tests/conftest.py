import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    """One build cache for the whole run, which xdist workers and subprocesses inherit."""
    if "GENSCHEME_CACHE" not in os.environ:
        folder = tempfile.mkdtemp(prefix="gen-scheme-tests-")
        os.environ["GENSCHEME_CACHE"] = folder
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `gen-scheme ARGS` in this process, in an empty folder."""
    from genscheme.cli.main import main
    from support import Outcome

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
