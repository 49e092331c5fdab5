"""Capture-recapture models in the manner of Program MARK and RMark, on JAX."""

import typing as _typing

from pymark import rmark_names as _rmark_names
from pymark.data.study import build_time_intervals
from pymark.design.added_columns import add_design_data, merge_design_covariates
from pymark.design.design_data import make_design_data
from pymark.errors import PymarkError, PymarkWarning
from pymark.fitting import mark
from pymark.gof.m_array import m_array
from pymark.gof.release_tests import release_gof
from pymark.gof.residuals import estimate_chat, history_residuals
from pymark.inference.adjust import adjust_chat, adjust_ess, adjust_level, adjust_parameter_count
from pymark.inference.bootstrap import bootstrap
from pymark.inference.bootstrap_gof import bootstrap_gof
from pymark.inference.delta_method import delta_method
from pymark.inference.joint_draws import draw_estimates
from pymark.inference.likelihood_ratio import likelihood_ratio_test
from pymark.inference.model_set import ModelSet, collect_models
from pymark.inference.nest_survival import nest_survival
from pymark.inference.predictions import covariate_predictions, get_real, model_average
from pymark.inference.profile_intervals import profile_intervals
from pymark.inference.totals import total_abundance
from pymark.inference.transitions import transition_matrix
from pymark.inference.variable_weights import variable_weights
from pymark.inference.variance_components import var_components
from pymark.inference.wrapper import mark_wrapper
from pymark.io import build_histories, convert_inp, read_histories, recovery_histories, write_inp
from pymark.load_archive import load
from pymark.posterior.likelihood import log_likelihood
from pymark.posterior.posterior import Posterior
from pymark.posterior.sample import sample
from pymark.processing import process_data
from pymark.programs.mark.input_file import read_mark_input
from pymark.programs.mssrvrcv.array_file import read_mssrvrcv
from pymark.programs.mssrvrcv.array_writer import write_mssrvrcv
from pymark.programs.mssrvrcv.fit_report import mssrvrcv_report
from pymark.programs.mssrvrcv.history_file import read_mssrvrcv_histories
from pymark.programs.pims.pim_model import PimModel
from pymark.results.fit import Fit
from pymark.simulation.repeated_study import simulation_study
from pymark.simulation.simulate import simulate
from pymark.simulation.study_design import study_design

__all__ = [
    "Fit",
    "ModelSet",
    "PimModel",
    "Posterior",
    "PymarkError",
    "PymarkWarning",
    "add_design_data",
    "adjust_chat",
    "adjust_ess",
    "adjust_level",
    "adjust_parameter_count",
    "bootstrap",
    "bootstrap_gof",
    "build_histories",
    "build_time_intervals",
    "collect_models",
    "convert_inp",
    "covariate_predictions",
    "delta_method",
    "draw_estimates",
    "estimate_chat",
    "get_real",
    "history_residuals",
    "likelihood_ratio_test",
    "load",
    "log_likelihood",
    "m_array",
    "make_design_data",
    "mark",
    "mark_wrapper",
    "merge_design_covariates",
    "model_average",
    "mssrvrcv_report",
    "nest_survival",
    "process_data",
    "profile_intervals",
    "read_histories",
    "read_mark_input",
    "read_mssrvrcv",
    "read_mssrvrcv_histories",
    "recovery_histories",
    "release_gof",
    "sample",
    "simulate",
    "simulation_study",
    "study_design",
    "total_abundance",
    "transition_matrix",
    "var_components",
    "variable_weights",
    "write_inp",
    "write_mssrvrcv",
]

if not _typing.TYPE_CHECKING:  # or type checkers would take any name for an attribute

    def __getattr__(name):
        raise _rmark_names.no_attribute("pymark", name, _rmark_names.FUNCTIONS, __all__)
