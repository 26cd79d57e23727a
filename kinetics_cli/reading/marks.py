"""Recognition of the cells that give a limit in place of a value: `<0.05`, `>= 2.5`, `ND`, `<LOQ` or `OVRFLW`."""

import re

from kinetics_cli.core.censoring import Mark

# Word processors and Asian keyboards have signs of their own.
_MARK_OF_SIGN = {
    **dict.fromkeys(("<=", "=<", "\u2264", "\u2266", "\u2a7d"), Mark.AT_MOST),
    **dict.fromkeys((">=", "=>", "\u2265", "\u2267", "\u2a7e"), Mark.AT_LEAST),
    **dict.fromkeys(("<", "\uff1c"), Mark.LESS),
    **dict.fromkeys((">", "\uff1e"), Mark.MORE),
}
SIGN = f"(?:{'|'.join(_MARK_OF_SIGN)})"

# The limits of quantification and detection, and the reporting limit, as laboratories shorten them.
_LIMIT_NAME = r"(?:l?lo[qd]|uloq|m?[dq]l|l[dq]|rl|lor)"
NOT_DETECTED = rf"n\.? ?d\.?|n/d|not detected|b(?:l?lo[qd]|l[qd]|[qd]l)|(?:<=?|\u2264|below) ?{_LIMIT_NAME}"
OVER_LIMIT = rf"a(?:lo?q|ql)|(?:>=?|\u2265|above) ?{_LIMIT_NAME}"
OVERFLOW = r"ovrflw|overflow|over|sat"
LIMIT_WORD = f"(?:{NOT_DETECTED}|{OVER_LIMIT}|{OVERFLOW})"
# A blank may follow the sign, though blanks also part the cells.
SIGN_BEFORE_BLANK = re.compile(rf"(?<!\S)({SIGN}) +(?=[-+.\u2212]?[0-9]|{_LIMIT_NAME}\b)", re.IGNORECASE)

_SIGNED_NUMBER = re.compile(rf"({SIGN}) *(?=[-+]?[.,]?[0-9])")
_WORDS = {Mark.NOT_DETECTED: NOT_DETECTED, Mark.OVER_LIMIT: OVER_LIMIT, Mark.OVERFLOW: OVERFLOW}


def has_signs(text: str) -> bool:
    """Tell quickly whether a text may hold a number with a sign of inequality."""
    if text.isascii():
        return "<" in text or ">" in text
    return bool(re.search(SIGN, text))


def split_sign(cell: str) -> tuple[Mark, str]:
    """Return the mark of a cell such as `<0.05 uM`, and what follows its sign. Any other cell is returned whole."""
    match = _SIGNED_NUMBER.match(cell)
    if not match:
        return Mark.NONE, cell
    return _MARK_OF_SIGN[match[1]], cell[match.end() :]


def mark_of_word(cell: str) -> Mark:
    """Return the mark of a cell such as ND, which does not give its limit."""
    for mark, pattern in _WORDS.items():
        if re.fullmatch(pattern, cell, re.IGNORECASE):
            return mark
    return Mark.NONE
