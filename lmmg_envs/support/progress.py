"""Progress on standard error, shown only on a terminal."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 2.0  # work that ends sooner shows nothing
_labels: list[str] = []  # of the work in hand, outermost first
_screen = threading.Lock()  # held by the one display that may be shown


@contextlib.contextmanager
def progress_bar(total: int, done: int, wanted: bool) -> Iterator[Callable[[int, str], None]]:
    """Yield a function that takes the count so far and a short status."""
    if not wanted:
        yield lambda count, status: None
        return
    with _display(total, done, 0.0) as show:
        yield show


@contextlib.contextmanager
def working(label: str) -> Iterator[Callable[[str], None]]:
    """Show `label` if the work inside takes long. Yield a function that takes a short status.

    Inside other work, or under a bar, the label joins the line that is there.
    """
    depth = len(_labels)
    _labels.append(label)

    def show(status: str) -> None:
        _labels[depth : depth + 1] = [f"{label}: {status}"]

    try:
        with _display(None, 0, _QUIET_SECONDS):
            yield show
    finally:
        del _labels[depth:]


@contextlib.contextmanager
def _display(total: int | None, done: int, delay: float) -> Iterator[Callable[[int, str], None]]:
    if not (sys.stderr and sys.stderr.isatty() and _screen.acquire(blocking=False)):
        yield lambda count, status: None
        return
    with contextlib.ExitStack() as stack:
        stack.callback(_screen.release)
        bar = _bar(counted=total is not None)
        task = bar.add_task("", total=total, completed=done)
        stack.callback(bar.live.stop)
        if delay:
            timer = threading.Timer(delay, bar.start)
            timer.start()
            stack.callback(timer.join)
            stack.callback(timer.cancel)
        else:
            bar.start()
        yield lambda count, status: bar.update(task, completed=count, description=status)


def _bar(counted: bool) -> Any:
    from rich import progress  # slow to import, and only a terminal needs it
    from rich.console import Console
    from rich.text import Text

    class Status(progress.ProgressColumn):
        def render(self, task: progress.Task) -> Text:
            return Text(" · ".join(filter(None, [task.description, *_labels])))

    columns = (
        [progress.BarColumn(20), progress.MofNCompleteColumn(), Status()]
        if counted
        else [progress.SpinnerColumn(), Status()]
    )
    return progress.Progress(
        *columns,
        progress.TimeRemainingColumn() if counted else progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    )
