"""Tasks for the tests of executors, in a module that workers can import."""

import os
import signal
import time
from pathlib import Path


class Counted:
    """Notes in a folder each time that a process unpacks it."""

    def __init__(self, folder, unpacked=False):
        self.folder = Path(folder)
        if unpacked:
            with (self.folder / f"unpacked-{os.getpid()}").open("a") as file:
                file.write("x")

    def __reduce__(self):
        return Counted, (self.folder, True)


def square(shared, task):
    return 1 // (task + 1) * 0 + task**2


def linger(marker, task):
    Path(marker).touch()
    time.sleep(120)
    Path(marker).write_text("finished")


def die(shared, task):
    os.kill(os.getpid(), signal.SIGKILL)


def die_once(shared, task):
    time.sleep(0.02)
    if task == 5 and not (marker := shared.folder / "died").exists():
        marker.touch()
        die(shared, task)
    return task**2
