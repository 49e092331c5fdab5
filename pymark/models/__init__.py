"""The model types. A new one is a file with a tuple `TYPES`, and a line in `_FAMILIES`."""

from pymark.errors import PymarkError, unknown
from pymark.models import (
    barker,
    cjs,
    cjs_heterogeneity,
    closed,
    density,
    known,
    link_barker,
    misclassification,
    multievent,
    multistate,
    multistate_entry,
    occupancy,
    open_robust,
    popan,
    pradel,
    recovery,
    resight,
    resight_counts,
    robust,
    robust_pradel,
)
from pymark.models.declaration import REGISTRY, ModelType
from pymark.rmark_names import refuse_undefined

_FAMILIES = (
    cjs,
    cjs_heterogeneity,
    closed,
    robust,
    recovery,
    barker,
    multistate,
    multievent,
    multistate_entry,
    open_robust,
    misclassification,
    popan,
    pradel,
    link_barker,
    robust_pradel,
    known,
    occupancy,
    resight,
    resight_counts,
    density,
)
REGISTRY.update({(model.name, model.form): model for each in _FAMILIES for model in each.TYPES})
_SHIPPED = frozenset(REGISTRY.values())


def is_shipped(model: ModelType) -> bool:
    """Whether the type's code is part of this package."""
    return model in _SHIPPED


def find_model(name: str, form: str | None = None) -> ModelType:
    """The model type of that name, in the given form or else its first."""
    forms = [model for model in REGISTRY.values() if model.name == name]
    if not forms:
        names = dict.fromkeys(model.name for model in REGISTRY.values())
        refuse_undefined(name)
        raise unknown("model", name, names)
    if form is None:
        return forms[0]
    if forms[0].form is None:
        raise PymarkError(f"{name} has only one form. Leave the argument form out.")
    for model in forms:
        if str(model.form).lower() == str(form).lower():
            return model
    raise unknown(f"form of {name}", form, [model.form for model in forms])
