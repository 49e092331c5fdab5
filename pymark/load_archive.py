"""`load`: a saved fit, model set or posterior."""

from pymark.archive.checkpoint_folder import restore_checkpoint
from pymark.archive.draws import Draws
from pymark.archive.saved_fits import restore
from pymark.arguments import checks_keywords
from pymark.filesystem import FilePath, as_path
from pymark.inference.model_set import ModelSet, distinct_names
from pymark.posterior.posterior import Posterior
from pymark.posterior.sampled_model import SampledModel
from pymark.results.fit import Fit
from pymark.results.maximum_likelihood import MaximumLikelihood


@checks_keywords
def load(path: FilePath) -> Fit | ModelSet | Posterior:
    """Open what the `save` of a result wrote. Nothing is fitted again, and no code is run.

    Args:
        path: The archive; or the folder of a checkpoint, for the fits that it holds so far.

    Returns:
        The `Fit`, `ModelSet` or `Posterior`, with its data.

    Example:
        >>> fit.save("survival.pymark")
        >>> load("survival.pymark").beta
    """
    source = as_path(path)
    archive = restore_checkpoint(source) if source.is_dir() else restore(source)
    if not archive.is_set and isinstance((one := archive.fits[0]).solution, Draws):
        return Posterior(SampledModel(one.statement, one.solution, level=one.level))
    fits = [Fit(MaximumLikelihood.restored(each)) for each in archive.fits]
    if not archive.is_set:
        return fits[0]
    by_name = dict(zip(distinct_names([each.name for each in archive.fits]), fits, strict=True))
    return ModelSet(by_name, archive.failures)
