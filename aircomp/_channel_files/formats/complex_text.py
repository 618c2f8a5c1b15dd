"""Complex numbers as MATLAB, NumPy and spreadsheets write them."""

import re

_NUMBER = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf(?:inity)?)"
_SIGN, _UNIT = r"[+-] ?", r" ?\*? ?[ij]"
_FORMS = (
    # Older NumPy writes 1+-2j.
    re.compile(
        rf"(?P<real>(?:{_SIGN})?{_NUMBER})(?: ?(?P<imag>(?:\+ ?-|{_SIGN})(?:{_NUMBER}(?= ?\*? ?[ij]))?){_UNIT})?"
    ),
    re.compile(rf"(?P<real>)(?P<imag>(?:{_SIGN})?{_NUMBER}|{_SIGN}){_UNIT}"),
)
_LONGEST = 200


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
