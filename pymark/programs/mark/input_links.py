"""The links of a MARK input file, and whether its mlogit sets are those of the model type."""

import re

import numpy as np

from pymark.data.conventions import Conventions
from pymark.design.links import LINK_NAMES, LINKS
from pymark.errors import listing, unknown, warn
from pymark.io.inp.lexer import Statement
from pymark.programs.mark.input_pims import Indexed
from pymark.programs.mark.input_syntax import MarkFile

_MLOGIT = re.compile(r"mlogit\(([0-9]{1,9})\)")
_PLAIN_LINKS = [name for name in LINK_NAMES if name != "mlogit"]
_NO_SET = -1


def read_links(
    file: MarkFile, parts: list[Indexed], fixed: np.ndarray, conventions: Conventions
) -> list[str]:
    """The link of each real."""
    reader, statement = file.reader, file.estimate.statement
    link = file.estimate.get("link", "sin")
    if link.lower() != "parm-specific":
        return _one_link(file, _plain_link(file, statement._replace(text=link)), parts, len(fixed))
    if len(file.links) != len(fixed):
        raise reader.error(
            file.settings.get("links", statement),
            f"{len(file.links)} links are listed for {len(fixed)} real parameters. Give one each.",
        )
    links, sets = [], np.full(len(fixed), _NO_SET)
    for real, written in enumerate(file.links):
        if match := _MLOGIT.fullmatch("".join(written.text.lower().split())):
            sets[real] = int(match[1]) if np.isnan(fixed[real]) else _NO_SET
        links.append("logit" if match else _plain_link(file, written))
    for real in _competing(file, parts, sets, fixed, not conventions.mlogit_shares_rest):
        links[real] = "mlogit"
    return links


def _plain_link(file: MarkFile, written: Statement) -> str:
    if written.text.lower() not in _PLAIN_LINKS:
        with file.reader.at(written):
            raise unknown("or unsupported link", written.text[:80], [*_PLAIN_LINKS, "mlogit(n)"])
    return written.text.lower()


def _one_link(file: MarkFile, link: str, parts: list[Indexed], n_reals: int) -> list[str]:
    links = np.full(n_reals, link, dtype=object)
    for parameter, _, index, _ in parts:
        unbounded = parameter.scale.high > 1 and parameter.interval != "logit"
        if parameter.keeps_link:
            links[index] = parameter.link
        elif unbounded and LINKS[link].in_unit:
            links[index] = parameter.link
            warn(
                f"{file.reader.source}: the {link} link would hold {parameter.name} below 1, so "
                f"it has the {parameter.link} link. To choose another, use link=Parm-Specific."
            )
    return list(links)


def _competing(
    file: MarkFile, parts: list[Indexed], sets: np.ndarray, fixed: np.ndarray, as_stated: bool
) -> list[int]:
    """The reals whose link is mlogit. A set of one is a logit, and is left so where need be.

    With `as_stated`, a set may leave out some of the cells that sum to one.
    """
    members: dict[int, list[int]] = {}
    for real in np.flatnonzero(sets != _NO_SET).tolist():
        members.setdefault(sets[real], []).append(real)
    competing, alone = set(), set()
    for part in parts:
        for cells in _cell_sets(part, sets):
            free = [real for real in cells if np.isnan(fixed[real])]
            joined = [real for real in free if len(members.get(sets[real], ())) > 1]
            held = any(fixed[real] > 0 for real in cells)
            for own in (members[label] for label in set(sets[free]) - {_NO_SET}):
                whole = part.parameter.sums_over is not None and own == free
                if len(own) == 1 and (held or not whole):
                    alone.update(own)
                elif whole or (as_stated and own == joined):
                    competing.update(own)
                else:
                    remedy = "give conventions='MARK'" if own == joined else "renumber the links"
                    raise file.reader.error(
                        file.links[own[0]],
                        f"mlogit({sets[own[0]]}) joins the indices {listing(np.add(own, 1))}, "
                        f"which are not the free cells of {part.parameter.name} that sum to one "
                        f"for one record. Only such sets are supported: {remedy}.",
                    )
    return sorted(competing - alone)


def _cell_sets(part: Indexed, sets: np.ndarray) -> list[list[int]]:
    """The reals of each distinct run of cells that sum to one, in order."""
    if not (sets[part.reals] != _NO_SET).any():
        return []
    if part.parameter.sums_over is None:
        return [[real] for real in np.unique(part.reals).tolist()]
    reals = np.append(part.reals, [-1, -1])[part.cells.rows]
    reals = np.moveaxis(reals, part.parameter.sums_over + 2, -1)
    distinct = np.unique(np.sort(reals.reshape(-1, reals.shape[-1])), axis=0)
    return [row[row >= 0].tolist() for row in distinct]
