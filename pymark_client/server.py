"""The resident process. It listens before it imports pymark, and gives each job a thread."""

import contextlib
import json
import os
import secrets
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection, Listener, answer_challenge, deliver_challenge

from pymark_client import exchange
from pymark_client.resident import LOST, read_card

_FIRST_WAIT = 30.0  # seconds, for the job that it was started for
_LOOK_EVERY = 5.0  # seconds, at whether it can still be found


class Server:
    def __init__(self, card_path: str, version: str) -> None:
        self._card_path, self._key = card_path, secrets.token_hex(32)
        self._changed, self._busy = threading.Condition(), 0
        self._idle, self._last = _FIRST_WAIT, time.monotonic()
        name = secrets.token_hex(6)
        if sys.platform == "win32":
            self._address, family = rf"\\.\pipe\pymark-{name}", "AF_PIPE"
        else:
            self._address, family = os.path.join(os.path.dirname(card_path), name), "AF_UNIX"
        self._listener = Listener(self._address, family, backlog=64)
        card = {"address": self._address, "key": self._key, "version": version, "pid": os.getpid()}
        with open(draft := f"{card_path}.{name}", "x", encoding="utf-8") as file:
            json.dump(card, file)
        os.replace(draft, card_path)

    def run(self) -> None:
        """Until it has no job, and has been idle long enough or can no longer be found."""
        threading.Thread(target=self._accept, daemon=True).start()
        with self._changed:
            while self._busy or (self._patience() > 0 and self._has_card()):
                self._changed.wait(None if self._busy else min(self._patience(), _LOOK_EVERY))

    def withdraw(self) -> None:
        socket_file = [] if sys.platform == "win32" else [self._address]
        for path in [self._card_path] * self._has_card() + socket_file:
            with contextlib.suppress(OSError):
                os.unlink(path)

    def _patience(self) -> float:
        return self._last + self._idle - time.monotonic()

    def _has_card(self) -> bool:
        return read_card(self._card_path).get("key") == self._key

    def _accept(self) -> None:
        while True:
            try:
                connection = self._listener.accept()
            except OSError:  # clients would wait for ever; without the card they start another
                self.withdraw()
                raise
            with self._changed:
                self._busy += 1
            threading.Thread(target=self._attend, args=(connection,), daemon=True).start()

    def _attend(self, connection: Connection) -> None:
        try:
            with connection, contextlib.suppress(*LOST):
                deliver_challenge(connection, self._key.encode())
                answer_challenge(connection, self._key.encode())
                if (job := exchange.receive_job(connection)) is None:
                    self.withdraw()
                    exchange.send(connection, None)
                    return
                self._idle = job.idle
                # A client says nothing more, so anything to read means that it has gone.
                exchange.reply(connection, exchange.fit_here(job, connection.poll))
        finally:
            with self._changed:
                self._busy, self._last = self._busy - 1, time.monotonic()
                self._changed.notify()


def serve(card_path: str, version: str) -> None:
    os.umask(0o077)
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit())
    server = Server(card_path, version)
    try:
        server.run()
    finally:
        server.withdraw()
        os._exit(0)  # without waiting for the threads of a fit or of XLA
