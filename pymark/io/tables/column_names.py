"""What people call the columns that have a meaning, as `folded` spells them."""

HISTORY_NAMES = frozenset(
    {"ch", "eh", "history", "histories", "enchist", "caphist", "capthist"}
    | {
        kind + noun
        for kind in ("capture", "encounter", "detection", "recapture", "sighting")
        for noun in ("history", "histories", "hist")
    }
)
FREQUENCY_NAMES = frozenset({"freq", "freqs", "frequency", "frequencies"})
# These may count animals, but may as well count eggs or captures.
COUNT_NAMES = frozenset(
    {"n", "nb", "count", "counts", "number", "eff", "effectif", "frequence", "frecuencia", "anzahl"}
    | {
        prefix + noun
        for prefix in ("n", "num", "numberof")
        for noun in ("animals", "individuals", "ind", "sites", "nests")
    }
)
ID_NAMES = frozenset(
    {"id", "idind", "animal", "individual", "tag", "ring", "band"}
    | {noun + "id" for noun in ("animal", "individual", "ind", "tag", "ring", "band", "bird")}
)
TOTAL_NAMES = frozenset({"total", "totals", "grandtotal", "sum"})
RELEASE_NAMES = frozenset(
    prefix + verb
    for prefix in ("", "n", "number", "total")
    for verb in ("released", "releases", "banded", "ringed", "marked", "tagged")
)
UNRECOVERED_NAMES = frozenset({"na", "blank", "never", "neverrecovered", "notrecovered"})


def is_freq(name: object) -> bool:
    """Whether `process_data` takes a column of this name as the count, as it does `Freq`."""
    return str(name).lower() == "freq"
