"""What to tell someone who types one of RMark's names that pymark does not have."""

import difflib
from collections.abc import Collection, Iterable, Mapping

from pymark.errors import PymarkError, refuse_unknown


def _advice(by_names: Mapping[str, str]) -> dict[str, str]:
    return {name: text for names, text in by_names.items() for name in names.split()}


_OTHER_LEVEL = (
    "Intervals are in the columns lcl and ucl. For an 85% interval, give level=0.85 when fitting, "
    "or use adjust_level(fit, 0.85)."
)
_ANY_FUNCTION = _advice(
    {
        "alpha level": _OTHER_LEVEL,
        "output silent invisible brief view title": (
            "Leave it out: pymark prints a result only when you print it."
        ),
        "delete filename prefix external wrap accumulate useddl": (
            "Leave it out: pymark runs no other program and writes no files. To keep a result, "
            "use its save()."
        ),
        "threads cpus parallel": "Leave it out. To fit a set in parallel, give mark_wrapper an "
        "executor.",
        "adjust": "npar counts the design matrix's columns, as with adjust=TRUE. For the number "
        "that can be estimated, use adjust_parameter_count.",
        "se hessian": "Leave it out: standard errors are always given.",
        "realvcv": "Leave it out, and use get_real(fit, parameter, vcv=True).",
        "profile_int": "Use profile_intervals(fit, parameter) after fitting.",
        "retry options use_initial": "Give more `starts`, or `initial` values.",
        "default_fixed remove_unused": "Design rows are never deleted. Hold cells at a value with "
        "a `fix` column in the design data.",
        "mlogit0": "Leave it out: a cell fixed at 0 never takes part in its mlogit set.",
        "input_links parm_specific": "Give a `link` in model_parameters, or use PimModel.",
        "right": "These bins are closed on the right; add_design_data takes right=False.",
        "common_zero": "Time starts at 0 for each parameter. Add a column with a common origin.",
        "indices": "Name the parameter, and choose its cells by their labels, as in "
        "(fit, 'Phi', {'weight': [18, 22], 'time': 2}). A `par_index` label counts the rows of "
        "that parameter's own design data.",
        "drop": "Leave it out: models that have not converged, and confounded values, are always "
        "left out of an average.",
        "pim expand show_fixed": "Leave it out: the table has every design row, and can be "
        "filtered or pivoted.",
    }
)
_LIST_THE_FITS = "pymark does not search your variables. Write collect_models([fit1, fit2])."
_ARGUMENTS = {
    "collect_models": _advice({"lx type table": _LIST_THE_FITS}),
    "convert_inp": {"inp_filename": "It is called `path`."},
    "covariate_predictions": {"model": "It is called `models`."},
    "get_real": {
        "model": "It is called `fit`.",
        "data": "To set covariates, use covariate_predictions.",
    },
    "mark_wrapper": {"model_list": "Give model_parameters={'p': ['~1', '~time']} instead."},
    "model_average": {"parameter": "It is called `name`: write model_average(models, 'Phi')."},
}
# For the functions that RMark calls with fewer or other positional arguments.
USAGE = {
    "collect_models": _LIST_THE_FITS,
    "covariate_predictions": "Write covariate_predictions(fit, 'Phi', {'weight': [18, 22]}).",
    "model_average": "Average one parameter at a time, as in model_average(models, 'Phi').",
}

FUNCTIONS = _advice(
    {
        "process make add merge_design convert collect covariate get model adjust release var": (
            "RMark's dotted names are written with _, as in process_data and get_real."
        ),
        "import_chdata": "Use read_histories.",
        "export_chdata export_MARK": "Use write_inp.",
        "create_model_list run_models mark_wrapper_parallel": (
            "Use mark_wrapper(data, ddl, {'p': ['~1', '~time']})."
        ),
        "make_mark_model run_mark_model": "Use mark, which both builds and fits a model.",
        "coef": "Use fit.beta.",
        "confint": _OTHER_LEVEL,
        "extract_indices": "Choose cells by their labels, as in "
        "covariate_predictions(fit, 'Phi', {'time': 2}).",
        "get_link compute_link inverse_link": "get_real and covariate_predictions give real "
        "values. For any function of them, such as a logit, use delta_method.",
        "collapseCH": "Use frame[columns].astype(str).agg(''.join, axis=1). read_histories joins "
        "a file's columns itself.",
        "splitCH": "Use pandas.DataFrame(map(list, frame['ch'])).",
        "strip_comments": "convert_inp and read_histories pass over comments.",
        "summary_ch": "Use m_array.",
        "model_table": "Use the `table` of a model set.",
        "merge_mark remove_mark": "Give collect_models the fits and sets to keep.",
        "popan_derived popan": "Use fit.derived['N'], and its 'B', 'B_star' and 'N_star'; for a "
        "set, model_average(models, 'N', derived=True).",
        "compute_real predict_real find_covariates fill_covariates": "Use covariate_predictions.",
        "deltamethod_special deltamethod": "Use delta_method.",
        "TransitionMatrix": "Use transition_matrix(fit).",
        "PIMS": "Use fit.pims().",
        "summary": "Print the fit.",
        "rerun_mark": "Use mark(..., initial=fit).",
        "store restore load_model": "Use fit.save(path) and load(path).",
        "setup_parameters": "The keys of make_design_data(data) are the parameters.",
        "cleanup": "pymark leaves no files to clean up.",
    }
)
FIT_FIELDS = _advice(
    {
        "results": "RMark's results are on the fit itself: fit.beta, fit.real, fit.derived, "
        "fit.aicc, fit.neg2lnl, fit.deviance and fit.npar.",
        "summary output": "Print the fit.",
        "model_name": "Use fit.name.",
        "lnl": "Use fit.neg2lnl.",
        "n": "Use fit.ess.",
        "QAICc": "After adjust_chat, fit.aicc is QAICc.",
        "coef": "Use fit.beta.",
        "confint": _OTHER_LEVEL,
        "design_data": "Use get_real(fit, parameter), which has every design row.",
        "real_vcv": "Use get_real(fit, parameter, vcv=True).",
        "derived_vcv": "Use model_average([fit], name, derived=True, vcv=True).",
        "npar_unadjusted": "Use fit.npar_estimable.",
        "singular": "See fit.boundary and fit.confounded.",
    }
)
SET_FIELDS = {"model_table": "Use models.table."}
_UNIDENTIFIED = "which allows for unidentified marks through counts['Marked Unidentified']"
# MARK's types whose likelihood is not published exactly, and what answers the same question.
ABSENT_TYPES = _advice(
    {
        "Jolly": "For abundance and entry use 'POPAN', and for growth 'Pradlambda'",
        "ORDPdMS": "For survival, movement and abundance by state use 'ORDMS', and for growth "
        "'RDPdLHuggins'",
        "RDMSOpenMCSeas RDMSOpenMCSeas2": "Use 'RDMSOpenMisClass', whose Delta can change within "
        "a season",
        "UnIdLogitNormalMR": f"Use 'LogitNormalMR', {_UNIDENTIFIED}",
        "UnIdIELogitNormalMR": f"Use 'IELogitNormalMR', {_UNIDENTIFIED}",
        "UnIdPoissonMR": f"Use 'PoissonMR', {_UNIDENTIFIED}",
        "PoissonMRacross UnIdPoissonMRacross": f"Use 'PoissonMR', {_UNIDENTIFIED}. For an effect "
        "that lasts across occasions, fix sigma at 0 and give alpha the term (1|animal)",
        "ZiUnIdPoissonMRwithin ZiUnIdPoissonMRacross": f"Use 'PoissonMR', {_UNIDENTIFIED}, and "
        "give 0 'Known Marks' where a mark may have died or left",
    }
)


def refuse_undefined(model: object) -> None:
    """Refuse one of `ABSENT_TYPES`, to which the nearest name would be a different model."""
    for name, way in ABSENT_TYPES.items():
        if name.lower() == str(model).lower():
            raise PymarkError(
                f"pymark does not fit {name}, since MARK's likelihood for it has no exact public "
                f"definition. {way}."
            )


def refuse_keywords(function: str, given: Collection[str], names: Collection[str]) -> None:
    """Refuse a keyword that `function` lacks, with pymark's way if the keyword is RMark's."""
    advice = _ANY_FUNCTION | _ARGUMENTS.get(function, {})
    for name in given:
        if name not in names and (way := advice.get(name.replace(".", "_"))):
            raise PymarkError(f"{function} has no argument {name!r}. {way}")
    refuse_unknown(f"{function} argument", given, names)


def no_attribute(
    owner: str, name: str, advice: Mapping[str, str], names: Iterable[str]
) -> AttributeError:
    """The error for a missing attribute, with pymark's way or else the nearest public name."""
    public = {each.lower(): each for each in names if not each.startswith("_")}
    near = difflib.get_close_matches(name.lower(), public, n=1, cutoff=0.75)
    way = advice.get(name) or (f"Did you mean {public[near[0]]!r}?" if near else "")
    return AttributeError(f"{owner} has no attribute {name!r}. {way}".rstrip())


def explain_missing(instance: object, name: str, advice: Mapping[str, str]) -> object:
    """A `__getattr__` that gives advice, and does not hide an error raised within a property."""
    if hasattr(type(instance), name):
        return object.__getattribute__(instance, name)
    raise no_attribute(type(instance).__name__, name, advice, dir(instance))
