"""Shows how far a run has come, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with a stage's label, the steps done and the steps in all.
Progress = Callable[[str, int, int], None]


@contextmanager
def progress_display(wanted: bool) -> Iterator[Progress | None]:
    if not wanted or not sys.stderr.isatty():
        yield None
        return
    import rich.console
    import rich.progress

    with rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda label, done, total: bar.update(
            task, description=label, completed=done, total=total
        )
