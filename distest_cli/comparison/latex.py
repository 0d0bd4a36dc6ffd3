"""A user's text in LaTeX, as it was typed."""

import re
import unicodedata

SPECIAL = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # After the end of a row, these would be taken as its options.
    "[": "{[}",
    "*": "{*}",
}
# pdfLaTeX knows Greek only in mathematics, and has no command for a letter that looks Latin.
MATHEMATICS = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (rf"\mathrm{{{x}}}" for x in "ABEZHIKMNOPTX"), strict=True))
MATHEMATICS |= {"ο": "o", "ς": r"\varsigma", "ϵ": r"\epsilon", "ϕ": r"\phi", "ϑ": r"\vartheta"}
MATHEMATICS |= {"ϱ": r"\varrho", "ϖ": r"\varpi", "−": "-", "≤": r"\leq", "≥": r"\geq"}
MATHEMATICS |= {"≈": r"\approx", "≠": r"\neq", "∞": r"\infty"}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    MATHEMATICS[_letter] = "\\" + (_name.capitalize() if _letter.isupper() else _name)
ACCENTS = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde"}
ACCENTS |= {"\u0304": "bar", "\u0306": "breve", "\u0308": "ddot", "\u0342": "tilde"}
# These are missing from LaTeX's default font encoding.
IN_T1 = {x: rf"\k{{{base}}}" for x, base in zip("ąĄęĘįĮųŲǫǪ", "aAeEiIuUoO", strict=True)}
IN_T1 |= {"ð": r"\dh", "Ð": r"\DH", "þ": r"\th", "Þ": r"\TH", "đ": r"\dj", "Đ": r"\DJ"}
IN_T1 |= {"ŋ": r"\ng", "Ŋ": r"\NG", "«": r"\guillemotleft", "»": r"\guillemotright"}
IN_T1 |= {"„": r"\quotedblbase", "‚": r"\quotesinglbase"}
# What pdfLaTeX reads as it is: Latin-1, most of Latin Extended-A, and common punctuation.
UNKNOWN = re.compile("[^\0-\x7f\xa0-\u017eșȘțȚ–—‘’“”†‡•…‰€™→←]|[ĦħĸĿŀŉŦŧ]")


def _character(character: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", character))
    if character in MATHEMATICS:
        return f"${MATHEMATICS[character]}$"
    if base in MATHEMATICS and all(mark in ACCENTS for mark in marks):
        symbol = MATHEMATICS[base]
        for mark in marks:
            symbol = rf"\{ACCENTS[mark]}{{{symbol}}}"
        return f"${symbol}$"
    if character in IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont{IN_T1[character]}}}"
    return SPECIAL.get(character, character)


def latex(text: object) -> str:
    r"""Return text that LaTeX shows as typed, on one line."""
    if isinstance(text, int | float):
        return f"${text}$"
    line = unicodedata.normalize("NFC", " ".join(str(text).split()))
    return re.sub("-(?=-)", "-{}", "".join(map(_character, line)))  # or they would become a dash


def needs(source: str) -> list[str]:
    """Say what it takes to compile this LaTeX, if pdfLaTeX will not do."""
    if not (unknown := "".join(dict.fromkeys(UNKNOWN.findall(source)))):
        return []
    return [f"XeLaTeX or LuaLaTeX, with fontspec and a font that has {unknown[:20]}"]
