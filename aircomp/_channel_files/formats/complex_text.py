"""Complex numbers as MATLAB, NumPy, Julia, C++, Fortran and spreadsheets write them."""

import re

_NUMBER = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf(?:inity)?)"
_SIGN, _UNIT = r"[+-] ?", r" ?\*? ?(?:im?|j)"
_FORMS = (
    # Older NumPy writes 1+-2j.
    re.compile(
        rf"(?P<real>(?:{_SIGN})?{_NUMBER})(?: ?(?P<imag>(?:\+ ?-|{_SIGN})(?:{_NUMBER}(?= ?\*? ?[ij]))?){_UNIT})?"
    ),
    re.compile(rf"(?P<real>)(?P<imag>(?:{_SIGN})?{_NUMBER}|{_SIGN}){_UNIT}"),
)
_LONGEST = 200
_PAIR = re.compile(rf"(?<!\w)\( *([+-]?{_NUMBER}) *, *([+-]?{_NUMBER}) *\)", re.IGNORECASE)
_ACCOUNTING = re.compile(r"\(\d+,(\d+|\d{3}\.\d+)\)")  # to a spreadsheet, (1,5) and (1,234.5) are negative numbers


def with_pairs_joined(text: str) -> str:
    """(1.5,2) as (1.5+2j), so that its comma divides no cells."""
    if all(_ACCOUNTING.fullmatch(pair[0]) for pair in _PAIR.finditer(text)):
        return text
    return _PAIR.sub(lambda pair: f"({pair[1]}+{pair[2].lstrip('+')}j)", text)


def parse_complex(text: str) -> complex | None:
    """None unless the whole text is one number. Python's `complex` takes neither `i` nor spaces, and takes `1_0`."""
    text = " ".join(text.replace("\u2212", "-").split())
    if len(text) > _LONGEST or not text.isascii():
        return None
    text = (text[1:-1].strip() if text[:1] + text[-1:] == "()" else text).lower()
    for form in _FORMS:
        if match := form.fullmatch(text):
            imag = (match["imag"] or "0").replace(" ", "").replace("+-", "-")
            if imag in "+-" and "*" in text:
                return None
            return complex(float(match["real"].replace(" ", "") or 0), float(imag + "1" if imag in "+-" else imag))
    return None
