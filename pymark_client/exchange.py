"""What client and server say to each other: JSON and plain bytes, never a pickle."""

import json
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import NamedTuple


class Job(NamedTuple):
    """One model. The server opens none of the user's files.

    Attributes:
        settings: The client's environment variables that begin with PYMARK_.
        idle: The seconds that the server is to wait for another job.
    """

    content: bytes
    source: str
    settings: dict[str, str]
    idle: float


class Answer(NamedTuple):
    """The files for RMark, and what its user must be told.

    Attributes:
        vcv: Empty if the model was refused.
        urgent: The messages are to be shown even if R has asked for silence.
    """

    out: bytes
    vcv: bytes
    messages: list[str]
    urgent: bool


def send(connection: Connection, words: object, *contents: bytes) -> None:
    for each in (json.dumps(words).encode(), *contents):
        connection.send_bytes(each)


def ask(connection: Connection, job: Job) -> Answer:
    send(connection, job[1:], job.content)
    words = json.loads(connection.recv_bytes())
    return Answer(connection.recv_bytes(), connection.recv_bytes(), *words)


def ask_to_stop(connection: Connection) -> None:
    """Returns once the server takes no more jobs. Those that it has begun are finished."""
    send(connection, None)
    connection.recv_bytes()


def receive_job(connection: Connection) -> Job | None:
    """None if the server is asked to stop."""
    words = json.loads(connection.recv_bytes())
    return None if words is None else Job(connection.recv_bytes(), *words)


def reply(connection: Connection, answer: Answer) -> None:
    send(connection, answer[2:], answer.out, answer.vcv)


def fit_here(job: Job, abandoned: Callable[[], bool] = lambda: False) -> Answer:
    from pymark.programs.rmark.backend import answer

    return Answer(*answer(job.content, job.source, job.settings, abandoned))
