"""What the PIMs of an MSSRVRCV file say: its states, fixed cells and subtracted cells."""

from functools import cached_property

import numpy as np

from pymark.design.design_data import make_design_data, match_cells
from pymark.design.pim_layout import pim_layout, pim_states
from pymark.errors import listing
from pymark.processing import ProcessedData
from pymark.programs.mssrvrcv.array_syntax import UNOBSERVABLE, MssrvrcvFile, WrittenPim

_KINDS = {"S": "PHI", "Psi": "MOV", "p": "P", "f": "F", "r": "LAM", "Tau": "TAU"}


class Pims:
    """The checked PIMs of one model.

    Attributes:
        constants: The values of the codes 0, -1, -2, ...; a negative one marks subtraction.
    """

    def __init__(self, file: MssrvrcvFile) -> None:
        self._file, self._reader, self._written = file, file.reader, file.model.pims
        self.states = self._codes("P", "nstrat")
        self.strata = self._codes("LAM" if file.seber else "F", "nrstrat")
        self.constants = np.array([0.0, 1.0, *self._fixed_list()])
        self._n_groups = file.options.count("ngrps", 1)
        for (kind, codes), pims in self._written.items():
            self._check_title(kind, codes, pims)
            for pim in pims:
                self._check_constants(kind, pim)

    def _codes(self, kind: str, option: str) -> list[str]:
        codes = [code for each, code in self._written if each == kind]
        if len(codes) != self._file.options.count(option):
            raise self._reader.error(
                self._file.model.options.statement,
                f"{option}={self._file.options[option]}, but the model has {kind} PIMs for "
                f"{listing(codes) or 'none'}. Give one for each.",
            )
        return codes

    def _fixed_list(self) -> list[float]:
        values = []
        for statement in self._file.model.lists.get("fixed", []):
            values += self._reader.numbers(statement)
            if max(values) > 1:
                raise self._reader.error(
                    statement, f"a probability is fixed at {max(values):g}, outside [0, 1]."
                )
        return values

    def _check_title(self, kind: str, codes: str, pims: list[WrittenPim]) -> None:
        every = [UNOBSERVABLE, *self.states]
        choices = {
            "PHI": [every],
            "P": [[state for state in self.states if state != UNOBSERVABLE]],
            "MOV": [every, [state for state in every if state != codes[0]]],
            "TAU": [every, self.strata],
        }.get(kind, [self.strata])
        for code, known in zip(codes, choices, strict=True):
            if code not in known:
                raise self._reader.error(
                    pims[0].header,
                    f"{kind}-{codes} names the unknown state {code!r}. Here it can be "
                    f"{listing(known, 60)}.",
                )
        if len(pims) != self._n_groups:
            raise self._reader.error(
                pims[-1].header,
                f"there are {len(pims)} PIMs {kind}-{codes} for {self._n_groups} groups. Give "
                "each group a complete set.",
            )

    def _check_constants(self, kind: str, pim: WrittenPim) -> None:
        if (unlisted := -pim.codes >= len(self.constants)).any():
            raise self._reader.error(
                pim.row_of(unlisted),
                f"the code {pim.codes[unlisted][0]} has no value under FIXED. List one value for "
                "each of -2, -3 and so on.",
            )
        if kind != "TAU" and (negative := self._values(pim.codes) < 0).any():
            raise self._reader.error(
                pim.row_of(negative),
                f"the code {pim.codes[negative][0]} fixes a probability outside [0, 1]. Only in "
                "TAU does a negative value mean subtraction.",
            )

    def _values(self, codes: np.ndarray) -> np.ndarray:
        """The fixed value of each cell; NaN where it is estimated."""
        return np.where(codes > 0, np.nan, self.constants[np.maximum(-codes, 0)])

    def of(self, kind: str, codes: str) -> list[WrittenPim]:
        if (kind, codes) not in self._written:
            raise self._reader.error(
                self._file.model.options.statement, f"the PIM {kind}-{codes} is missing. Add it."
            )
        return self._written[kind, codes]

    @cached_property
    def unobservable(self) -> list[str]:
        """The state U, if animals can get there."""
        into = [
            pim for s in self.states for pim in self._written.get(("MOV", s + UNOBSERVABLE), [])
        ]
        return [UNOBSERVABLE] * any((self._values(pim.codes) != 0).any() for pim in into)

    @property
    def group_labels(self) -> list[str]:
        """The suffixes of the titles, if they tell the groups apart; or else a, b, ..."""
        suffixes = [pim.suffix for pim in self.of("P", self.states[0])]
        if all(suffixes) and len(set(suffixes)) == len(suffixes):
            return suffixes
        return [chr(ord("a") + k) if k < 26 else f"g{k + 1}" for k in range(len(suffixes))]

    @cached_property
    def options(self) -> dict[str, dict[str, list[str]]]:
        """The `parameters` of `make_design_data`."""
        states = self.states + self.unobservable
        return {"Tau": {"subtract_stratum": list(map(self._subtracted, states))}}

    def _subtracted(self, state: str) -> str:
        pims = [self.of("TAU", state + stratum) for stratum in self.strata]
        values = np.array([[self._values(pim.codes) for pim in own] for own in pims])
        marked = (values < 0).reshape(len(pims), -1)
        if np.allclose(values.sum(axis=0), 1) and not marked.any():  # all are fixed
            return self.strata[0]
        if marked.all(axis=1).sum() != 1 or marked.any(axis=1).sum() != 1:
            raise self._reader.error(
                pims[0][0].header,
                f"exactly one TAU from state {state} must be found by subtraction, the same in "
                "all years and groups. Fill its PIM with a code that FIXED makes negative.",
            )
        return self.strata[marked.all(axis=1).argmax()]

    def indices(self, data: ProcessedData, n_reals: int) -> dict[str, np.ndarray]:
        """By parameter, the real of each design row. The `constants` follow the `n_reals`."""
        ddl, indices = make_design_data(data, self.options), {}
        for parameter in data.model.parameters:
            cells, kind = match_cells(parameter, data, ddl)[0], _KINDS[parameter.name]
            parts = [np.zeros(0, dtype=int)]
            for pim in pim_layout(cells):
                states = "".join(pim_states(pim, cells, data))
                if (kind, states) == ("P", UNOBSERVABLE):
                    parts.append(np.zeros(sum(pim.lengths), dtype=int))
                    continue
                written = self.of(kind, states)[pim.place["group"]]
                if (stray := written.codes > n_reals).any():
                    raise self._reader.error(
                        written.row_of(stray),
                        f"index {written.codes[stray][0]} has no row in the design matrix, which "
                        f"has {n_reals}. Correct the index, or ROWS= and COLS=.",
                    )
                parts.append(written.codes)
            codes = np.concatenate(parts)
            indices[parameter.name] = np.where(codes > 0, codes - 1, n_reals - codes)
        return indices
