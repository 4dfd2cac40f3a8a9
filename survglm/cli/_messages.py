"""The library's messages, reworded to name the command's flags."""

import ast
import re
import shlex

from survglm.cli._flags import (
    CURVES,
    FITTING,
    FOLLOW_UP,
    MODEL,
    MODELS,
    RATIOS,
    READING,
    spelling,
)

_FITTING = {name: name for name in (*FOLLOW_UP, *MODEL, *FITTING, *RATIOS, *CURVES)}
_FITTING |= {"scales": "scale", "per": "rates_per", "rate": "rates_column"}
_READING = {name: name for name in READING} | {"missing": "na", "format": "file_format"}
_PHRASES = {
    r"fit\(cov_type='cluster', groups=\.\.\.\)": "--cluster",
    r"(background=)?sg\.Population\(rates, scales=\.\.\.\)": "--rates FILE",
    r"^newdata\b": "--newdata",
    r"^at(?= names .* setting it)": "--standardize",
    r"\bkeys of scales\b": "names in --rates-scale",
    r"fit\(fixed=\.\.\.\)": "--fixed",
    r"\b(Raise|raise) maxiter": r"\1 --maxiter",
    r"\bgive cuts, as in": "give cuts with",
    r"sg\.exposure_table(\(.*?\))?": "'survglm table'",
    rf"sg\.({'|'.join(MODELS)})\b": r"--model \1",
    r" table\.attrs\['account'\] holds these counts\.": "",
    r": data\.rename\(columns=.*?\}\)": ", in the file or with --names",
    r"\], reference=": "] reference=",
    r"Use wald_test_terms\(\), which has": "The Wald tests have",
    r"wald_test\(\) uses": "The coefficients' tests use",
    r", as with \.fillna\(False\)| Make such a column by a comparison, .*? == value\.": "",
    r"notes in summary\(\)": "summary's notes",
}
_TEXT = r"""'[^']*'|"[^"]*\""""
_VALUE = rf"{_TEXT}|\[[^\]]*\]|\{{[^}}]*\}}|True|False|-?\d+(?:\.\d+)?"
_KEYWORD = re.compile(rf"(?<!\w)(?:{_TEXT})|(?<![\w.-])(\w+)=(?!=)({_VALUE})?")
_IN_TERM = re.compile(r"\b(bs|ns|cr|cc|poly|factor|C|cut|s|te|ti|pspline)\([^()]*$")
"""Ends within a formula's function, whose keywords, such as ``df``, are no flags."""
_SUBJECT = re.compile(r"^\w+(?= (must|repeats|is not in|gives)\b)")


def _typed(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={_typed(item)}" for name, item in value.items())
    if isinstance(value, tuple):
        return ":".join(map(_typed, value))
    if isinstance(value, list):
        return ",".join(map(_typed, value))
    return "VALUES" if value is ... else "tab" if value == "\t" else str(value)


def reworded(message: str, reading: bool = False) -> str:
    """Return one line. Whatever the message quotes, such as a formula, stays as it is."""
    flags = _READING if reading else _FITTING

    def as_flag(match: re.Match[str]) -> str:
        if match[1] not in flags or _IN_TERM.search(match.string, 0, match.start()):
            return match[0]
        flag = spelling(flags[match[1]])
        try:
            value = ast.literal_eval(match[2] or "")
        except (ValueError, SyntaxError):
            return f"{flag} {match[2] or ''}".strip()
        if match[1] == "scales" and isinstance(value, dict):  # a Population's, as it has no Scale
            return " ".join(f"--rates-scale {name}={item}" for name, item in value.items())
        if match[1] == "relatedness" and isinstance(value, dict):
            value = [f"{kind}={_typed(shares)}" for kind, shares in value.items()]
        if isinstance(value, bool):
            return flag if value else flag.replace("--", "--no-")
        text = _typed(value)
        text = shlex.quote(text).replace("'", '"') if re.search(r"[^\w.,=-]", text) else text
        return flag + ("=" if text.startswith("-") else " ") + text

    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    if not reading:  # the reader counts a file's rows, and the models count the data's
        message = re.sub(r"\brow (?=\d)", "record ", message)
    message = _SUBJECT.sub(lambda m: spelling(flags[m[0]]) if m[0] in flags else m[0], message)
    return re.sub(r"\s*[\r\n]\s*", " ", _KEYWORD.sub(as_flag, message)).strip()
