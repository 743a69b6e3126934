"""Any text as ASCII that pdfLaTeX sets with no package."""

import re
import unicodedata

from learners.experiments.reports.cells import printable


def _commands(listing: str) -> dict[str, str]:
    """From words such as "αalpha": a character, and the name of its command."""
    return {word[0]: f"\\{word[1:]}" for word in listing.split()}


_MATHS = _commands(
    """αalpha βbeta γgamma δdelta εepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa
    λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φphi ϕphi χchi ψpsi
    ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega
    ≤leq ≥geq ≠neq ≈approx ≃simeq ≅cong ∼sim ≡equiv ∝propto ≪ll ≫gg ≺prec ≻succ ∈in ∉notin ∋ni
    ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup ∖setminus ∅emptyset ∀forall ∃exists ¬neg ∧wedge
    ∨vee ⊤top ⊥bot ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∗ast ⋆star ∘circ •bullet ⊕oplus ⊗otimes ⊙odot
    √surd ∞infty ∂partial ∇nabla ∑sum ∏prod ∫int ℓell ℏhbar ℵaleph →rightarrow ←leftarrow
    ↔leftrightarrow ↑uparrow ↓downarrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ↦mapsto ⟨langle
    ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ‖Vert ∥parallel ∣mid †dagger ‡ddagger §mathsection
    ¶mathparagraph £mathsterling ⋯cdots ♠spadesuit ♥heartsuit ♦diamondsuit ♣clubsuit"""
) | {"−": "-", "°": r"{}^\circ", "′": "{}'"}
_TEXT = _commands(
    r"""\textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar
    –textendash —textemdash ‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright
    ¡textexclamdown ¿textquestiondown …ldots ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi"""
)
_SPELLINGS = (
    {letter: f"\\{letter}" for letter in "#$%&_{}"}
    | {letter: f"{command}{{}}" for letter, command in _TEXT.items()}
    | {letter: f"${command}$" for letter, command in _MATHS.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐", "ABEZHIKMNOPTXo-", strict=True))  # TeX has one glyph for both
    | {'"': r"\texttt{\char34}"}
)
# Combining marks, by their command in text and, where there is one, in maths.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308", "`'^~=u.\"", strict=True))
_MATHS_ACCENTS = dict(
    zip(_ACCENTS, ("grave", "acute", "hat", "tilde", "bar", "breve", "dot", "ddot"), strict=True)
)
_ACCENTS |= {"\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d", "\u0327": "c"}
_BELOW = "\u0323\u0327"
# Unicode's kinds of variant that keep their meaning when set as the plain characters.
_VARIANTS = {"<super>": r"\textsuperscript{%s}", "<sub>": r"\textsubscript{%s}"}
_VARIANTS |= dict.fromkeys(("<font>", "<wide>", "<compat>"), "%s")

_LETTER = re.compile(".[\u0300-\u036f]*")  # with its combining marks
# Where TeX would join two letters into one, or take a row's first letter for an option of \\.
_JOINTS = re.compile(r"(?<=([-`',]))(?=\1)|(?<=[!?])(?=`)|^(?= *[\[*])")


def latex_text(text: str) -> str:
    return _JOINTS.sub("{}", _spell(unicodedata.normalize("NFC", printable(text))))


def _spell(text: str) -> str:
    return "".join(
        _accented(each) or "".join(map(_character, each)) for each in _LETTER.findall(text)
    )


def _accented(letter: str) -> str | None:
    """A Latin letter or a symbol under one accent that TeX has."""
    parts = unicodedata.normalize("NFD", letter)
    base, mark = parts[0], parts[1:]
    if base in _MATHS and mark in _MATHS_ACCENTS:
        return f"$\\{_MATHS_ACCENTS[mark]}{{{_MATHS[base]}}}$"
    if base.isascii() and base.isalpha() and mark in _ACCENTS:
        dotless = base in "ij" and mark not in _BELOW
        return f"\\{_ACCENTS[mark]}{{" + "\\" * dotless + f"{base}}}"
    return None


def _character(letter: str) -> str:
    if letter in _SPELLINGS or letter.isascii():
        return _SPELLINGS.get(letter, letter)
    kind, _, codes = unicodedata.decomposition(letter).partition(" ")
    if kind in _VARIANTS:
        return _VARIANTS[kind] % _spell("".join(chr(int(code, 16)) for code in codes.split()))
    # XeLaTeX and LuaLaTeX take it from the document's font. pdfLaTeX's fonts lack it.
    return rf"{{\ifdefined\Umathcode\symbol{{{ord(letter)}}}\else[U+{ord(letter):04X}]\fi}}"
