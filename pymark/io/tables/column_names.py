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
SITE_NAMES = frozenset(
    noun + suffix
    for noun in ("site", "plot", "point", "station", "transect", "unit", "location", "camera")
    for suffix in ("", "id", "name", "code")
)
# What people write for an animal that has no mark, or whose mark was not read.
NO_ID_WORDS = frozenset(
    {"", "null", "none", "unknown", "unk", "missing", "unread"}
    | {"unreadable", "illegible", "unidentified", "escaped", "noid", "nonumber"}
    | {prefix + noun for prefix in ("no", "lost") for noun in ("tag", "ring", "band", "mark")}
    | {
        prefix + verb
        for prefix in ("un", "not")
        for verb in ("tagged", "ringed", "banded", "marked", "read")
    }
)
# Columns of 0 and 1 that describe the animal, and are no occasion.
TRAIT_NAMES = frozenset(
    {"sex", "sexe", "sexo", "male", "female", "age", "adult", "juvenile", "young", "group"}
    | {"treatment", "treated", "control", "ismale", "isfemale", "isadult"}
)
DETECTION_NAMES = frozenset(
    {"y", "det", "detect", "detected", "detection", "detections", "seen", "sighted", "resighted"}
    | {"found", "heard", "observed", "obs", "present", "presence", "presabs", "pa", "occupied"}
    | {"caught", "captured", "count", "abundance", "alive", "status", "fate"}
)
SESSION_NAMES = frozenset({"session", "season", "year", "yr", "primary", "period", "trip"})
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


def numbered_names(name: object, count: int) -> list[str]:
    """The columns of a covariate that varies by occasion: temp1, temp2, or Obs1_1, Obs1_2."""
    stem = f"{name}_" if str(name)[-1:].isdigit() else name
    return [f"{stem}{number}" for number in range(1, count + 1)]
