"""A user's function of the estimates: which of them it reads, and what it returns."""

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd

from pymark.engine.runtime.devices import computing
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.inference.predictions import Models, ensemble_of
from pymark.processing import ProcessedData
from pymark.results.averaging import Ensemble
from pymark.results.estimates import Estimates
from pymark.results.fitted_model import FittedModel
from pymark.results.quantities import choose, find_quantity
from pymark.results.row_labels import real_name
from pymark.results.selection import Selection

Sources: TypeAlias = Models | Mapping[Any, Models]
NOT_TRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)
_BY_NAME = "give a dict of them, and read each by its key, as in e['adults'].real('Phi')"


class Read(NamedTuple):
    """One request for estimates. The source is a key of the dict of fits, or None for the whole."""

    source: Hashable
    kind: str
    name: str
    at: dict[str, Any]


class NamedEstimates:
    """What the function given to `delta_method`, `draw_estimates` or `bootstrap` receives.

    Each method returns one number if the labels name one value. Otherwise it returns a vector: for
    each combination of listed labels, in their order, each distinct value that it names.
    """

    __iter__ = None

    def __init__(self, value_of: Callable[[Read], Any], source: Hashable = None) -> None:
        self._value_of, self._source = value_of, source

    def __getitem__(self, source: Hashable) -> "NamedEstimates":
        """The estimates of one of several fits, by its key in their dict."""
        return NamedEstimates(self._value_of, source)

    def real(self, parameter: str, /, **at: Any) -> Any:
        """A real parameter at labels and covariates, as in `real("Phi", sex="F", weight=20)`."""
        return self._read("real", parameter, at)

    def derived(self, name: str, /, **at: Any) -> Any:
        """A derived value at labels, as in `derived("N", session=[1, 6])`."""
        return self._read("derived", name, at)

    def beta(self, name: str, /) -> Any:
        """A beta by its name in `fit.beta`."""
        return self._read("beta", name, {})

    def _read(self, kind: str, name: str, at: dict[str, Any]) -> Any:
        at = {k: x if isinstance(x, str) or not np.iterable(x) else list(x) for k, x in at.items()}
        return self._value_of(Read(self._source, kind, name, at))


Function: TypeAlias = Callable[[NamedEstimates], Any]


class EstimateFunction:
    """A function that has been run once, on arrays of `xp`. Its k inputs are all that it read.

    Attributes:
        ensembles: The fits of each source that it reads.
        reads, selections: Each request, in order, and what that names.
        names: Of its m values, which are numbered within a vector.
        labelled: The same, but with their labels where the estimates are returned as they came.
    """

    def __init__(
        self, models: Sources, function: Function | None, level: Any = None, xp: Any = np
    ) -> None:
        self._models, self._level, self._xp = models, level, xp
        self.ensembles: dict[Hashable, Ensemble] = {}
        self.reads: list[Read] = []
        self.selections: list[Selection] = []
        if function is None:
            function = partial(_everything, self._ensemble(None).fits)
        if not callable(function):
            raise PymarkError("function must be callable, like lambda e: e.real('Phi') ** 12.")
        self._function, given = function, []
        selector = cache(lambda source: _selector(self._ensemble(source).fits))

        def value_of(read: Read) -> Any:
            self.selections.append(selection := selector(read.source)(read))
            self.reads.append(read)
            value = selection.of(self.ensembles[read.source].fits[0]).value
            given.append(_plain(xp.array(value)))
            return given[-1]

        with computing():
            result = function(NamedEstimates(value_of))
            parts = self._parts(result)
        if not self.reads:
            raise PymarkError(
                "The function reads no estimate from its argument, so its error cannot be found. "
                "Use e.real, e.derived or e.beta in it, and not the fit's own tables."
            )
        ends = np.cumsum([0, *map(np.size, given)]).tolist()
        self._slices, self._asked = list(map(slice, ends, ends[1:])), list(map(repr, self.reads))
        self.n_inputs = ends[-1]
        self._name_values(result, parts, {id(each): k for k, each in enumerate(given)})

    def _ensemble(self, source: Hashable) -> Ensemble:
        if source in self.ensembles:
            return self.ensembles[source]
        models: Any = self._models
        if self.ensembles and (source is None or None in self.ensembles):
            raise PymarkError("The function reads some estimates by a fit's key. Read all so.")
        if source is not None:
            if not isinstance(models, Mapping):
                raise PymarkError(f"e[{source!r}] names no fit. To combine fits, {_BY_NAME}.")
            refuse_unknown("fit", [source], models)
            models = models[source]
        try:
            return self.ensembles.setdefault(source, ensemble_of(models, self._level))
        except PymarkError as error:
            if source is None and isinstance(models, Mapping | list | tuple) and len(models) > 1:
                error.args = (f"{error} To combine independent fits, {_BY_NAME}.",)
            raise

    def _parts(self, result: Any) -> dict[Any, Any]:
        named = result if isinstance(result, Mapping) else {"": result}
        try:
            parts = {key: self._xp.asarray(x, dtype=float).ravel() for key, x in named.items()}
        except NOT_TRACEABLE:
            raise
        except (TypeError, ValueError):
            parts = {}
        if not parts or any(each is None for each in named.values()):
            raise PymarkError(
                f"The function returned a {type(result).__name__} that is not numbers. Return a "
                "number, a vector or a dict of them."
            )
        return parts

    def _name_values(self, result: Any, parts: dict[Any, Any], read_as: dict[int, int]) -> None:
        self.names: list[Any] = []
        self.labelled: list[Any] = []
        for key, part in parts.items():
            named, numbers = isinstance(result, Mapping), list(range(len(part)))
            own = (
                ([key] if len(part) == 1 else [f"{key}[{k}]" for k in numbers])
                if named
                else numbers
            )
            self.names += own
            read = read_as.get(id(result[key] if named else result))
            if read is not None and (len(part) > 1 or not named):
                labels = self._labels(read, key if named else self.reads[read].name)
                own = labels if len(set(labels)) == len(own) else own
            self.labelled += own

    def _labels(self, read: int, title: str) -> list[str]:
        selection = self.selections[read]
        labels = selection.labels.drop(columns=selection.held, errors="ignore").astype(object)
        return [real_name(title, row) for _, row in labels.iterrows()]

    @property
    def level(self) -> float:
        if len(levels := {each.level for each in self.ensembles.values()}) > 1:
            raise PymarkError(
                f"The fits have intervals of different levels ({listing(sorted(levels))}). Give "
                "level."
            )
        return levels.pop()

    def input_names(self, chosen: Any) -> list[str]:
        """Of the inputs where the (k,) mask is true."""
        names = [
            name if read.source is None else f"{name} of {read.source}"
            for k, read in enumerate(self.reads)
            for name in self._labels(k, read.name)
        ]
        return list(dict.fromkeys(np.array(names)[chosen].tolist()))

    def columns(self, source: Hashable) -> np.ndarray:
        """The places among the inputs of one source's."""
        pairs = zip(self.reads, self._slices, strict=True)
        return np.concatenate([np.r_[own] for read, own in pairs if read.source == source])

    def inputs(self, source: Hashable, fit: FittedModel) -> list[Any]:
        """The `Estimates` of each read of a source, in one of its fits."""
        pairs = zip(self.reads, self.selections, strict=True)
        return [selection.of(fit) for read, selection in pairs if read.source == source]

    def inputs_of(self, source: Hashable, stand_ins: Sequence[FittedModel]) -> list[list[Any]]:
        """The same in models that stand for all of its fits, in their order."""
        select = _selector(stand_ins)
        selections = [select(read) for read in self.reads if read.source == source]
        return [[each.of(fit) for each in selections] for fit in stand_ins]

    def __call__(self, inputs: Any) -> Any:
        """The (m,) values at (k,) inputs. Call it within `computing`."""
        waiting = list(zip(self._asked, self._slices, strict=True))[::-1]

        def value_of(read: Read) -> Any:
            if not waiting or waiting[-1][0] != repr(read):
                raise _changeable("read the same estimates", "Read them all first.")
            return _plain(inputs[waiting.pop()[1]])

        parts = self._parts(self._function(NamedEstimates(value_of)))
        if waiting:
            raise _changeable("read the same estimates", "Read them all first.")
        if len(values := self._xp.concatenate(list(parts.values()))) != len(self.names):
            raise _changeable("return as many values", "Fill the gaps with NaN.")
        return values

    def warn_of_shared_data(self) -> None:
        """For a method that takes the sources as independent."""
        first: dict[bytes, Hashable] = {}
        for source, each in self.ensembles.items() if len(self.ensembles) > 1 else ():
            if (other := first.setdefault(records_key(each.fits[0].data), source)) != source:
                warn(
                    f"{other} and {source} were fitted to the same histories, but are taken as "
                    "independent, so the errors are wrong. Read both from one fit, or use "
                    "bootstrap, which gives them the same resamples."
                )


def records_key(data: ProcessedData) -> bytes:
    """Shared by data that list the same histories, as often and in the same order."""
    text = "\n".join(map(str, data.describe_records()))
    return hashlib.sha256(text.encode() + data.histories.freq.tobytes()).digest()


def _changeable(rule: str, remedy: str) -> PymarkError:
    return PymarkError(f"The function must {rule} every time. {remedy}")


def _selector(fits: Sequence[FittedModel]) -> Callable[[Read], Selection]:
    quantity = cache(partial(find_quantity, fits))

    def select(read: Read) -> Selection:
        if read.kind == "beta":
            return Selection(pd.DataFrame(index=range(1)), partial(_beta, read.name))
        return choose(quantity(read.name, read.kind == "derived"), read.at)

    return select


def _beta(name: str, fit: FittedModel) -> Estimates:
    refuse_unknown(f"beta of {fit.name}:", [name], fit.design.beta_names)
    return fit.betas.take([fit.design.beta_names.index(name)])


def _plain(values: Any) -> Any:
    return values[0] if len(values) == 1 else values


def _everything(fits: Sequence[FittedModel], e: NamedEstimates) -> dict[str, Any]:
    """The real and derived values that all the fits have."""

    def in_all(names: Callable[[FittedModel], list[str]]) -> list[str]:
        return [name for name in names(fits[0]) if all(name in names(fit) for fit in fits)]

    found = {}
    for name in in_all(lambda fit: [k for k, x in fit.design.blocks.items() if len(x.index)]):
        found[name] = e.real(name)
    for name in in_all(lambda fit: [k for k, x in fit.derived.items() if len(x.estimates)]):
        found["derived_" * (name in found) + name] = e.derived(name)
    return found
