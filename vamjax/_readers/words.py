"""The vocabulary of headings. What a heading says comes back under the names of the hints."""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import TypeVar

Terms = dict[str, str]
Result = TypeVar("Result")

LENGTH = r"nm|um|mm|cm|microns?|micras?|(?:nano|micro|milli)met(?:er|re)s?|inch(?:es)?"
PAN = re.compile(
    r"(?:(?:bottom |sieve )?pan|bottom|receiver|fines|(?:sieb)?boden|(?:auffang)?schale|f[ou]ndo"
    r"|fond(?: de tamis)?|receptac(?:ulo|le)|bandeja"
    r"|charola|cazoleta|prato|plato|co?lector|ciego|base)\.?(?: ?[(<].*)?"
)
TOTAL = re.compile(
    r"(?:totals?|totales|sum|summe|gesamt|somme|s[ou]ma)(?: (?:conc\w*\.?|mass|weight))?"
    r" ?(?:[^\w ].*)?"
)
# In order of trust: beside its median, an SMPS lists the cut size of its impactor as D50.
MEDIANS = [
    re.compile(r"(?:diametre )?mediana?(?: size| diameter)?(?: ?[(\[].*)?"),
    re.compile(r"(?:[dx][xv]? ?\(?50\)?|d ?\((?:v, ?)?0[.,]5\))(?: ?[(\[].*)?"),
    re.compile(r"x \[\w+\] (?:at|bei) q\d ?= ?50(?:[.,]0+)? ?%"),
]
NAMES = [
    re.compile(r"(?:sample|result file) ?name|name|probe|echantillon|muestra|amostra"),
    re.compile(r"(?:sample|run|batch|scan|record|particle) ?(?:id|#|no\.?|number)?"),
    re.compile(r"id|index"),
]
TIME = re.compile(
    r"(?:(?:elapsed|process|grinding|milling|mixing|residence|reaction|batch|start)? ?time"
    r"|t|elapsed|(?:mahl|uhr)?zeit|(?:mahl)?dauer|temps|ti?empo)"
    r"(?:[ ,/(\[]+(?:in )?(?P<unit>[a-z:]+)[)\]]?)?"
)
DATE = re.compile(
    r"(?:start )?(?:date|datum)(?:\W*(?:and )?time)?(?: sample start)?(?: \(.*\))?|time ?stamp"
)
ANALYSED = re.compile(r"(?:measurement|analysis) date.*")
AVERAGE = re.compile(r"\b(?:mean|average|avg|mittelwert|moyenne|promedio)\b")
PARTICLE = re.compile(r"(?:particle|grain|object) ?(?:id|#|no\.?)?")

_INTERVAL = re.compile(r"^[(\[](\d[\d.]*), (\d[\d.]*)[)\]]$")  # as pandas writes a class
_DIGITS = re.compile(r"\d{2,}")
_SIEVE = r"sieve|mesh|tyler|aperture|opening|maschen|sieb|tami[sz]|malla|malha|maille|peneira"
_SIEVE += r"|[ao][pbu]v?ertur[ae]"
_SIZE_FIRST = re.compile(r"(?:particle |grain )?(?:size|diam\w*|aperture|opening)s? \w+ ?(?:\(.*)?")
GROSS = re.compile(r"gross\b|\+ ?(?:sample|soil|retained)|(?:sieve|pan) ?(?:\+|and|&|with)")
TARE = re.compile(  # of a sieve that is weighed empty or full
    rf"{GROSS.pattern}|\btar[ea]?\b|empty"
    r"|(?:mass|weight|wt\.?) of (?:the )?sieve|sieve (?:mass|weight|wt)"
)
# What is logged beside a distribution, and is no part of it.
_CONDITION = re.compile(
    r"\btemp(?:erature)?\b|pressure|humidity|\brh\b|\bflow\b|voltage|obscuration|porosity|moisture"
    r"|\bgrade\b|assay|sphericity|circularity|\bloss\b|\binitial (?:mass|weight)|efficiency|^dlog"
    r"|\bwidth\b|\bpath\b|wavelength|depth|position|distance|elevation|\btube\b|perimeter"
)
_SIZE_UNIT = re.compile(
    rf"(?<![\w/])(?:(?:{LENGTH})|(?<=[(\[])(?:m|in)|(?<=in )m|(?<= )m$)(?:\^?[23])?(?![\w/^])"
)
_UNIT_AFTER_SLASH = re.compile(
    rf"^((?:[a-z]+ )*(?:{_SIEVE}|size|diam|radius|korn|taille|(?:dp?|x[omu]?)\b)[a-z ]*)"
    rf"/ ?({LENGTH})$"
)
_CONCENTRATION = re.compile(
    r"(?:\b(?P<amount>[numk]?g|[numc]?m\^?[23]) ?)?"
    r"(?:(?:/|per) ?(?P<space>[cd]?m\^?3|cc|ml|l|lit(?:re|er))\b|\b(?P<inverse>c?m)\^?-3)"
)
_OTHER_AMOUNT = re.compile(
    r"\b([km]?grs?|gms?|gra(?:m|in)s?|lbs?|oz|m?t|tons?|tonnes?|[kmun]?mol|[mun]?l|cc) ?(?:/|per\b)"
)
_PER_LENGTH = re.compile(rf"/ ?({LENGTH}|m)\b(?!\^|-\d)|\b({LENGTH})\^?-1")
_GRAMS = r"[(\[](?:[mk]?g|grs?)\.?[)\]]|\bgram(?:o|me|a)?s?\b|(?:^|[ /])g$"
_RETAINED = r"retained|ruckstand|refus|ret(?:e?[nt])?id[oa]|retenu"
_PASSING = r"passing|passant|pasante|\bpas(?:sa?|a)\b|tamisat|durchgang"
_SUMMED = r"\ba?c?cum|kumul|summe"

# For each term, the first pattern that is found gives its value.
_SIZE_WORDS = {
    "size_unit": {
        "phi": r"\bphi\b",
        "Tyler mesh": "tyler",
        "US mesh": r"\b(?:us|u\.s\.|astm)(?!\w)",
    },
    "size_at": {
        "midpoint": r"\bmid|cent(?:er|re)|\bmean\b|mitte",
        "lower": r"lower|\b(?:from|min|lb)\b|untere|inferi|retained",
        "upper": r"upper|\b(?:to|max|ub)\b|obere|superi|passing",
    },
    "size_measure": {"radius": r"radius|\br\.nm", "area": r"\barea\b(?!.*diam)(?<!diameter area)"},
}
_VALUE_WORDS = {
    "basis": {
        "intensity": "intensit",  # no basis that a balance can use: see `meaning`
        "number": r"\bnumber|\bcounts?\b|anzahl|nombre|\bdn\b|\bdn ?/?d|\b[pq]0\b",
        "area": r"surface|\barea|\bd[sa] ?/|\bdsdlog|\b[pq]2\b",
        "mass": rf"\bmass|mass\b|weight(?!ed)|\bwt\b|gewicht|\bpeso|poids|\bmasa\b|\bdm ?/|\bdmdlog"
        rf"|{_GRAMS}",
        "volume": r"\bvol|\bdv ?/|\bdvdlog|\b[pq]3\b",
    },
    "value_form": {
        "per_ln": r"(?:/ ?|\bd[nsvmw] ?)d ?ln",
        "per_log10": r"(?:/ ?|\bd[nsvmw] ?)d ?(?:log|lg)|\bq[0-3] ?lg\b",
        "per_size": rf"/ ?d(?:dp?|x|v|r)\b|{_PER_LENGTH.pattern}",
        "cumulative_retained": r"oversize|\bover\b|coarser|\babove|>|1 ?- ?q\d"
        rf"|(?:{_SUMMED}).*(?:{_RETAINED})|(?:{_RETAINED}).*(?:{_SUMMED})",
        "cumulative_passing": rf"{_PASSING}|under(?:size|\b)|finer|\bbelow|<",
        "cumulative": _SUMMED,
        "density": "density|dichte",
        "per_class": rf"{_RETAINED}|\bdiff(?!us|ract)|\bp[0-3]\b|\(dw\)|^d[nw]\b"
        "|per class|raw counts",
    },
    "value_unit": {
        "percent": r"%|percent|prozent|porcent|pourcent|\b(?:pct|perc)\b",
        "fraction": rf"(?<!size )fraction(?!.*[(\[](?:[mk]?g|{LENGTH})[)\]])",
        "relative": rf"{_GRAMS}|\bcounts?\b|anzahl",
    },
    "sieved": {"yes": rf"{_RETAINED}|{_PASSING}"},
}
# Settings and titles say much else, so only these phrases count.
_SAYS_VALUES = re.compile(
    r"(?:(?:y|data|value|result) )?units?|weight(?:ing|ed by)?|basis|result transform type"
    r"|distribution(?: bas(?:e|is)| type)?|base de distribution|(?:data|values?)(?: type)?"
)
_SAYS_METHOD = re.compile(r"instrument|probe|device|method|technique|measure|distribution|type")
_TITLE_OF_VALUES = re.compile(
    r"^(?:# ?)?(?:d[nsvmw](?: ?/| ?[(\[]|$)|(?:\w+ )?concentration ?[(\[]).*"
    r"|\b(?:number|volume|mass|weight|surface|area)[- ](?:size |particle size )?"
    r"(?:distribution|weighted|based|basis|percent|[(\[]?%)|\bby (?:number|volume|mass|weight)\b"
    r"|(?:(?:cumulative|percent|%) )+(?:passing|retained|finer)"
)
_TITLE_OF_SIZES = re.compile(rf"(?:size|diameter|aperture)s? (?:are )?(?:in |[(\[])(?:{LENGTH})\b")


@functools.lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """`text` in lower case, without accents, superscripts or a closing colon; µ becomes u."""
    text = text.replace("Â", "").replace("Î¼", "u")  # UTF-8 that was once opened as Latin-1
    text = re.sub(r"(?<=\d)(?=[¼½¾⅛⅜⅝⅞])", " ", text[:300])
    text = unicodedata.normalize("NFKD", text).casefold().replace("φ", "phi")
    text = re.sub("[\u0300-\u036f]", "", text).translate(str.maketrans("μ−–_⁄”", 'u-- /"'))
    text = _INTERVAL.sub(r"\1-\2", " ".join(text.split()).rstrip(": "))
    return _UNIT_AFTER_SLASH.sub(r"\1 (\2)", text)


def _by_gist(function: Callable[[str], Result]) -> Callable[[str], Result]:
    """Cache, as one, the thousands of headings that differ only in a serial number or a date."""
    cached = functools.lru_cache(maxsize=4096)(function)
    return functools.wraps(function)(lambda heading: cached(_DIGITS.sub("00", heading)))


def _mentions(pattern: str) -> Callable[[str], bool]:
    """A test of whether a heading, in plain form, has this pattern in it."""
    return _by_gist(lambda heading: bool(re.search(pattern, plain(heading))))


is_sieve = _mentions(_SIEVE)
has_size_word = _mentions(
    rf"{_SIEVE}|size|diam|radius|channel|midpoint|feret|korn|grosse|durchmesser|taille|tamanh?o"
    r"|^(?:d|dp|x[omu]?|ecd|eqpc|lb|ub)\b|\b(?:lower|upper|edges?|phi)\b"
)
is_average = _mentions(AVERAGE.pattern)
is_statistic = _mentions(
    r"median|\bmode\b|\bspan\b|\b[dx][xv]? ?\(?(?:\d\d|v,|0\.)|\bd ?[(\[]\d[, ]"
    r"|\b(?:sem?|cv|rsd|err)\b|z-av|\bpdi\b|density \W?k?g/(?:cc|[cd]m|ml)"
)
# A band or a limit, which may look just like a sample.
is_spread = _mentions(
    r"\bst\.? ?d|\bs\.?d\b|deviation|error|uncertaint|±|\+/-|\bc\.?i\b|confidence|percentile"
    r"|\b(?:limit|spec|specification)s?\b(?!.*[(\[](?:nm|um|mm))"
)
# A curve that was prescribed or fitted.
is_unmeasured = _mentions(r"\b(?:target|spec(?:ification)?|limit|fit(?:ted)?|fuller)s?\b|\bsoll")
# Chord lengths, or a probe that measures them.
is_of_chords = _mentions(
    r"\b(?:chords?|cld|fbrm|particle ?track|sehnenlange\w*|cordes?|cuerdas?)\b"
)
# What may be the classes' serial numbers.
is_numbering = _mentions(r"channel|(?<!per )class|\bbin|stage|\bno\b|\w number|#")


def _terms(words: dict[str, dict[str, str]], text: str) -> Terms:
    terms = {}
    for term, patterns in words.items():
        found = [value for value, pattern in patterns.items() if re.search(pattern, text)]
        if found:
            terms[term] = found[0]
    return terms


def stacked(texts: Iterable[str]) -> str:
    """One heading from its lines, less any that only repeats a unit."""
    heading = ""
    for text in texts:
        is_repeat = re.search(rf"[(\[]{re.escape(text.strip('()[]'))}[)\]]", heading)
        if text not in ("", "-") and not is_repeat:
            heading = f"{heading} {text}".strip()
    return heading


def spelt(unit: str) -> str:
    """A unit from a heading, as Pint knows it."""
    return re.sub(r"^in(?:ch(?:es)?)?", "inch", unit).replace("micra", "micron")


@functools.lru_cache(maxsize=4096)
def size_terms(heading: str) -> Terms:
    """What a heading says of the sizes under it."""
    text = plain(heading)
    terms = _terms(_SIZE_WORDS, text)
    unit = _SIZE_UNIT.search(text)
    if unit:
        terms["size_unit"] = spelt(unit[0])
    if is_sieve(heading):
        terms.setdefault("size_at", "lower")
    return terms


@_by_gist
def value_terms(heading: str) -> Terms:
    """What a heading says of the values under it."""
    text = plain(heading)
    if _SIZE_FIRST.fullmatch(text) and re.search(f"{_RETAINED}|{_PASSING}", text):
        return {}  # "size retained" and "size passing" are the two edges of a class
    terms = _terms(_VALUE_WORDS, text)
    per_space, per_length = _CONCENTRATION.search(text), _PER_LENGTH.search(text)
    if per_space:
        amount, space = per_space["amount"] or "1", per_space["space"] or f"{per_space['inverse']}3"
        terms["value_unit"] = f"{amount}/{space}"
        bases = {"1": "number", "2": "area", "3": "volume", "g": "mass"}
        terms.setdefault("basis", bases[amount[-1]])
    if per_length:
        terms["per_length"] = spelt(per_length[1] or per_length[2])
    return terms


def setting_terms(label: str, value: str) -> Terms:
    """What a setting such as "Weight: Number" says. Its label is in plain form."""
    terms: Terms = {}
    if _SAYS_VALUES.fullmatch(label) and not value[0].isdigit():  # "Weight: 500 g" names no basis
        terms |= value_terms(value)
    if says_size_unit(label) and re.fullmatch(f"{LENGTH}|phi", plain(value)):
        terms["size_unit"] = spelt(plain(value))
    if _SAYS_METHOD.search(label) and is_of_chords(value):
        terms["chords"] = "chords"
    return terms


def title_terms(title: str) -> Terms:
    """What a line of text on its own says."""
    text = plain(title)
    terms = dict(value_terms(" ".join(_TITLE_OF_VALUES.findall(text))))
    sizes = _TITLE_OF_SIZES.search(text)
    if sizes:
        terms["size_unit"] = size_terms(sizes[0])["size_unit"]
    if re.search("sieve analysis|siebanalyse", text):
        terms["sieved"] = "yes"
    if is_of_chords(text):
        terms["chords"] = "chords"
    return terms


def unknown_amount(heading: str) -> str:
    """The unit before the slash of a concentration, if it is one that `value_terms` passes over."""
    found = _OTHER_AMOUNT.search(plain(heading))
    return found[1] if found else ""


def says_size_unit(label: str) -> bool:
    return bool(re.fullmatch(r"(?:(?:size|diameter|length|x) )?units?", plain(label)))


def is_amount(heading: str) -> bool:
    """Whether a heading is that of values, even if it does not say of what kind."""
    return bool(
        value_terms(heading) or re.search(r"\bfre[qc]|haufig|\bshare|\bamount", plain(heading))
    )


@_by_gist
def is_aside(heading: str) -> bool:
    """Whether a heading is that of a summary, a spread, a tare or a condition, and not of data."""
    is_tare = bool(TARE.search(plain(heading)))
    return is_statistic(heading) or is_spread(heading) or is_tare or is_condition(heading)


@_by_gist
def is_condition(heading: str) -> bool:
    """Whether a heading is that of a temperature or the like, and not "Grade A retained"."""
    is_data = has_size_word(heading) or "value_form" in value_terms(heading)
    return bool(_CONDITION.search(plain(heading))) and not is_data


@_by_gist
def is_size(heading: str) -> bool:
    """Whether a heading, or one line of it, announces sizes."""
    # A unit with no word must stand apart: "GIP-MM" is a name, and "in range (2,50) um" a share.
    has_unit = _SIZE_UNIT.search(re.sub(r"\d ?[-,] ?[\d.]+\)? ?\w+|\w-\w+", "", plain(heading)))
    return (
        bool(has_size_word(heading) or has_unit)
        and not is_aside(heading)
        and not (says_size_unit(heading) or is_label(heading))
        and not value_terms(heading).keys() & {"value_form", "value_unit"}
    )


@_by_gist
def is_label(heading: str) -> bool:
    """Whether a heading announces what tells samples apart: a name, a time or a date."""
    patterns = (*NAMES, TIME, DATE, ANALYSED)
    return plain(heading).endswith(" id") or any(p.fullmatch(plain(heading)) for p in patterns)


def exactly(heading: str) -> re.Pattern[str]:
    """A pattern for this heading, with or without a unit."""
    return re.compile(rf"{re.escape(plain(heading))} ?(?:[(\[].*)?")
