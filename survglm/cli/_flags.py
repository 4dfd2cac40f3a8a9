"""The command's models and flags, named after the library's functions and keywords.

A new model is a line in `MODELS`, and a new keyword one in a table of flags: each flag goes to
whichever call has it in its signature. Nothing here may import a numerical library.
"""

from survglm.cli._values import (
    Reader,
    read_causes,
    read_curve,
    read_entry,
    read_missing_codes,
    read_numbers,
    read_relatedness,
    read_scale,
    read_separator,
    read_settings,
    read_time,
    read_times,
    read_value,
    read_values,
    read_whole_numbers,
    read_window,
    read_words,
)

Flags = dict[str, tuple[str, Reader | tuple[str, ...], str]]
"""For each flag, its value's name in the help, the function that reads it, and its help."""

FOLLOW_UP: Flags = {
    "cuts": ("40,50,60", read_times, "interior cut points; 40,45,...,80 fills in the steps"),
    "closed": ("SIDE", ("right", "left"), "right (default), or left for ages in completed years"),
    "window": ("FROM,TO", read_window, "count only this span; either end may be empty"),
    "scale": ("NAME=COLUMN:CUTS", read_scale, "a further time scale, from its value at time 0"),
    "causes": ("1,2", read_causes, "status codes of competing causes, or 1=cancer,2=heart"),
    "state": ("COLUMN", str, "the present state; the event in Surv is then the state entered"),
    "freq_weights": ("COLUMN", str, "how many people each row stands for"),
    "weights": ("COLUMN", str, "sampling or inverse-probability weights, with robust errors"),
    "id": ("COLUMN", str, "the person, where rows are episodes or in a pedigree"),
    "exposure": ("COLUMN", str, "a table's person-time (default: exposure)"),
    "year_length": (
        "DAYS",
        read_value,
        "the unit of time for dates: 365.25 (default), or calendar",
    ),
    "engine": ("NAME", ("formulaic", "patsy"), "formulaic (default) or patsy"),
    "missing": ("RULE", ("drop", "raise"), "drop (default) incomplete rows, or raise an error"),
}
MODEL: Flags = {
    "ties": ("RULE", str, "cox: efron, breslow or exact"),
    "cause": (
        "CODE",
        read_value,
        "fine-gray: the code or label of the cause to model (default: 1)",
    ),
    "baseline": ("NAME", str, "parametric, cure and frailty: weibull, gompertz, spline, ..."),
    "df": ("N", int, "the degrees of freedom of --baseline spline"),
    "shape": ("FORMULA", str, "parametric, cure: covariates of the shape or spread, as '~ sex'"),
    "susceptible": ("FORMULA", str, "cure, correlated-frailty: the log odds, as '~ sex'"),
    "onset_unknown": ("COLUMN", str, "cure: marks the affected whose onset is unknown"),
    "groups": ("COLUMN", str, "shared-frailty: the families"),
    "probands": ("COLUMN", str, "frailty models: marks those through whom a family was found"),
    "frailty": ("LAW", str, "shared-frailty: gamma, lognormal, ..."),
    "pairs": ("COLUMN", str, "pair models and twin-concordance: the pairs"),
    "zygosity": ("COLUMN", str, "pair models: each kind gets its own correlation"),
    "genetics": ("MODEL", str, "pair models: ACE, ADE, AE, DE, CE or ACDE"),
    "relatedness": (
        "MZ=1,half=0.25",
        read_relatedness,
        "what each kind shares, or A:D:C as 0.5:0:0",
    ),
    "marginal": ("", bool, "pair models: describe the population, not equal frailty"),
    "cure": ("KIND", str, "correlated-frailty: independent or dependent"),
    "copula": ("NAME", str, "correlated-frailty: gamma, frank or positive-stable"),
    "shared": ("", bool, "correlated-frailty: set the correlation to 1"),
    "covariates": (
        "CAUSE=FORMULA",
        read_entry(str, read_value),
        "competing-frailty: a cause's own terms",
    ),
    "father": ("COLUMN", str, "pedigree-frailty: the father's id (default: father)"),
    "mother": ("COLUMN", str, "pedigree-frailty: the mother's id (default: mother)"),
    "components": (
        "NAMES",
        read_words,
        "pedigree-frailty: genetic (default), family, sibship, columns",
    ),
    "twins": ("COLUMN", str, "pedigree-frailty: identical twins share a value"),
    "censoring": ("RULE", str, "twin-concordance: twins are censored together (default) or apart"),
    "rho": ("POWER", float, "logrank: weight by survival to this power, to stress early times"),
    "gamma": ("POWER", float, "logrank: weight by risk to this power, to stress late times"),
    "trend": ("", bool, "logrank: test for a trend over ordered groups"),
    "background": ("COLUMN", str, "the population's hazard at exit, for excess hazards"),
    "ci": ("SCALE", str, "life-table: log-log, plain, logit or anscombe"),
    **{
        name: ("COLUMN", str, f"life-table of published counts: the column for '{name}'")
        for name in ("stop", "entered", "events", "withdrawn")
    },
    "start": ("NAME", str, "the state in which curves start; life-table: the column for 'start'"),
}
RATES: Flags = {
    "rates": ("FILE", str, "population death rates as the background, or us_death_rates"),
    "rates_scale": (
        "NAME=COLUMN",
        read_entry(read_value),
        "a time column of the rates, and its value at 0",
    ),
    "rates_column": ("COLUMN", str, "the column that holds the rate (default: rate)"),
    "rates_per": ("N", float, "the rates are per this many person-years (default: 1)"),
}
CURVES: Flags = {
    "times": ("10,20", read_times, "tabulate the curves at these times"),
    "which": (
        "CURVE",
        read_curve,
        "survival, risk, hazard, cumulative-hazard, restricted-mean or occupancy",
    ),
    "newdata": (
        "NAME=VALUES",
        read_entry(read_values),
        "whose curves to give, in all combinations",
    ),
    "standardize": (
        "NAME=VALUES",
        read_settings,
        "average over the people, with each value set for everyone; 'all' sets nothing",
    ),
    "contrast": ("SCALE", ("difference", "ratio"), "difference or ratio, against the first"),
    "given": ("TIME", read_time, "start the curves at this time"),
}
RELATIVES: Flags = {
    "family_risk": ("IDS", read_words, "pedigree-frailty: these people's risks, given relatives"),
}
FITTING: Flags = {
    "method": ("NAME", str, "life-table: actuarial, weinberg, kaplan-meier; pwe, cure: as in fit"),
    "cluster": ("COLUMN", str, "robust errors for these groups"),
    "fixed": (
        "NAME=VALUE",
        read_entry(read_value),
        "parametric, cure and frailty: hold a parameter",
    ),
    "sp": (
        "10,0.5",
        read_numbers,
        "pwe, cox: hold the smoothing parameters; -1 leaves one to REML",
    ),
    "maxiter": ("N", int, "the most iterations"),
    "alpha": ("A", float, "0.05 (default) gives 95%% intervals"),
}
RATIOS: Flags = {
    "variable": ("NAME", str, "show this one's ratios alone; the flags below need it"),
    "by": ("NAMES", read_words, "within each level of these"),
    "levels": ("VALUES", read_values, "compare these values ..."),
    "reference": ("VALUES", read_values, "... with these"),
    "at": (
        "NAME=VALUES",
        read_entry(read_values),
        "values of a covariate that modifies the effect",
    ),
}
READING: Flags = {
    "file_format": ("KIND", str, "text, excel, parquet, stata, spss, sas, xpt or r"),
    "sheet": ("NAME", str, "a workbook's sheet"),
    "sheet_number": ("N", int, "a workbook's sheet by position, from 1"),
    "object": ("NAME", str, "the data frame in an R file"),
    "encoding": ("NAME", str, "the code page, such as cp1250"),
    "sep": ("CHARACTER", read_separator, "what divides fields, such as ';' or tab"),
    "decimal": ("MARK", (".", ","), "the decimal mark"),
    "header": ("ROW", int, "the row of column names, from 1; 0 if there is none"),
    "footer": ("N", int, "how many rows at the end are not data"),
    "skip": ("ROWS", read_whole_numbers, "rows to leave out"),
    "names": ("NAMES", read_words, "a name for every column"),
    "na": (
        "CODES",
        read_missing_codes,
        "further missing values: 98,99, or age=98,99 for one column",
    ),
    "text": ("COLUMNS", read_words, "keep these as they are written"),
    "numeric": ("COLUMNS", read_words, "read these as numbers"),
    "dates": ("ORDER", ("dmy", "mdy", "ymd"), "dmy, mdy or ymd"),
    "first_year": ("YEAR", int, "the earliest year that two digits can mean"),
    "case": ("RULE", ("merge", "keep"), "merge or keep labels such as Male and male"),
}
_FORMATS = ("text", "json", "csv", "markdown", "latex", "html")
_KINDS = ("survival", "risk", "hazards", "forest", "terms", "occupancy", "contrast")
OUTPUT: Flags = {
    "format": ("FORMAT", _FORMATS, "text (default), json, csv, markdown, latex or html"),
    "output": ("FILE", str, "write here: .txt .json .csv .md .tex .html .xlsx or .parquet"),
    "plot": ("FILE", str, "save a figure: .png, .pdf, .svg, ..."),
    "plot_by": ("NAMES", read_words, "a curve for each level of these"),
}
FIT_OUTPUT: Flags = {
    "plot_kind": ("KIND", _KINDS, "survival, risk, hazards, forest, terms, occupancy or contrast"),
    "save": ("FILE", str, "save the results for survglm.load, without people's rows"),
}

FIGURE = ("plot", "plot_kind", "plot_by")
_CURVES = (*FIGURE, "cluster", "alpha", "save", *CURVES, "start")
_REGRESSION = (*_CURVES, *RATIOS)
MODELS = {
    "pwe": _REGRESSION,
    "cox": _REGRESSION,
    "fine_gray": _REGRESSION,
    "parametric": _REGRESSION,
    "cure": _REGRESSION,
    "shared_frailty": _REGRESSION,
    "correlated_frailty": _REGRESSION,
    "competing_frailty": _REGRESSION,
    "pedigree_frailty": (*_REGRESSION, *RELATIVES),
    "twin_concordance": (),
    "kaplan_meier": _CURVES,
    "life_table": FIGURE,
    "logrank": (),
}
"""Each model's name in ``survglm``, and the flags that it takes beyond its own keywords."""

REPEATED = (
    *("scale", "covariates", "fixed", "at", "na", "text", "numeric", "skip"),
    *("rates_scale", "newdata", "standardize", "components", "relatedness"),
)


def spelling(name: str) -> str:
    """Write a flag as it is typed."""
    return "--" + name.replace("_", "-")
