"""Business cycles, productivity and regimes."""

from hpcmodels.cli.data.options import (
    choice,
    command,
    files,
    names,
    option,
    reading,
    seed,
    series,
    to_folder,
)

_countries = names("--countries", "As the files name them.", "GRC,ITA,PRT,ESP")
_first_year, _last_year = option("--first-year", "", 1980), option("--last-year", "", 2015)


@command("moments")
@files
@_countries
@_first_year
@_last_year
@option("--smoothing", "Of the HP filter.", 6.25)
@choice("--surplus", "The primary surplus: as reported, or from debt.", "edp", "constructed")
@option("--safe-country", "Whose short rate is the safe one.", "DEU")
@reading
@to_folder
def cycle() -> None:
    """Business-cycle moments from AMECO's files or a tidy table."""


@command("trends")
@files
@_countries
@_first_year
@_last_year
@choice("--measure", "", "lnp", "lep", "lhp", "lcp", "tfp")
@choice("--labour-share", "The exponent on labour.", "pooled", "country", "yearly")
@choice("--trend", "One slope for all, or each country's own.", "common", "country")
@choice("--slope", "Mean log growth, or least squares.", "growth", "ols")
@option("--trend-until", "The last year used for the slope.", 2009)
@choice("--normalise", "What countries are given in common.", "both", "mean", "sd", "none")
@reading
@to_folder
def productivity() -> None:
    """Detrended productivity from AMECO and the Penn World Table."""


@command("regime_estimates", "regime_fit", "process_moments")
@files
@option("--column", "The series in FILE. Without it, productivity is used.", metavar="NAME")
@series
@option("--regimes", "", 3)
@option("--order", "1 for an AR(1) in each regime, 0 for none.", 1)
@option("--starts", "Random starts of EM.", 50_000)
@option("--start", "One more start, such as a saved regime_estimates.csv.", metavar="FILE")
@seed
@option("--least-sd", "The floor of a shock's s.d.", 0.002)
@option("--least-share", "Of time in each regime, to be admissible.", 0.05)
@choice("--initial", "The law of the first regime.", "estimated", "stationary")
@choice("--errors", "The source of standard errors.", "score", "hessian")
@option("--nodes", "Of the chain, for each regime.", 9)
@choice("--discretisation", "How the chain is made.", "rouwenhorst", "conditional_moments")
@option("--rescale", "Give the chain the sample's s.d. over mean.", is_flag=True)
@option("--threads", "Threads per rank.", "the rank's share of cores", type=int)
@option("--task", "Do only share I of the starts, counting from 1.", type=int, metavar="I")
@option("--tasks", "The shares. Under sbatch --array, both come from SLURM.", type=int, metavar="N")
@reading
@to_folder
def regimes() -> None:
    """Markov regime switching, and its discretised chain."""
