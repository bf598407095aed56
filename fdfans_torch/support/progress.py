"""The progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

_QUIET_SECONDS = 2  # shorter work gets none
_open_bar: ContextVar[Any] = ContextVar("open_bar", default=None)


@contextmanager
def _opened(**options: Any) -> Iterator[Any]:
    from tqdm import tqdm

    with tqdm(miniters=0, **options) as bar:
        token = _open_bar.set(bar)
        try:
            yield bar
        finally:
            _open_bar.reset(token)


def show_step(text: str) -> None:
    """Say beside any open bar what is being done, as one batch can take minutes."""
    if (bar := _open_bar.get()) is not None:
        bar.set_postfix_str(text, refresh=False)
        bar.update(0)


def progress_bar(total: int, unit: str, *, shown: bool = True) -> Any:
    """A log file gets a line now and then, a terminal a moving bar."""
    interval = 0.2 if sys.stderr.isatty() else 30
    return _opened(
        total=total,
        unit=f" {unit}",
        delay=max(_QUIET_SECONDS, interval),
        mininterval=interval,
        maxinterval=2 * interval,
        leave=False,
        disable=not shown,
    )


def asked_bar(total: int, unit: str, *, shown: bool) -> Any:
    """For `progress=True` in Python. It shows at once, as a notebook is no terminal."""
    if not shown:  # even a disabled tqdm starts a thread
        return nullcontext(SimpleNamespace(update=lambda _: None))
    return _opened(total=total, unit=f" {unit}")
