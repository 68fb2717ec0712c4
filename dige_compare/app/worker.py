"""The process of one run. It is the command, but its messages name the page's fields."""

import json
import os
import signal
import sys
import threading
import time
from typing import BinaryIO

from dige_compare.app.form import on_page
from dige_compare.cli.console import say
from dige_compare.cli.main import app
from dige_compare.common.display import lines_in_a_log
from dige_compare.common.errors import InputError
from dige_compare.common.spelling import front_end

_GRACE = 5  # seconds in which to stop its own processes, or to finish putting files in place


def _stop_when_closed(line: BinaryIO) -> None:
    """The server closes the line to cancel the run. So does the system, if the server is killed."""
    line.read()
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(_GRACE)
    os._exit(130)


def work() -> None:
    """The command's words come as one line of JSON on the standard input."""
    # On Windows, a thread that waits on the standard input itself blocks some imports.
    line = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    words = json.loads(line.readline())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_stop_when_closed, args=(line,), daemon=True).start()
    lines_in_a_log.set(100)
    try:
        with front_end(on_page):
            app(words, prog_name="dige-compare")
    except InputError as error:
        say(f"Error: {error}", error=True)
    except MemoryError:
        say("Error: This computer ran out of memory. Close other programs.", error=True)
    sys.exit(2)
