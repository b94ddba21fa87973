"""What the columns of words say about each row: its method, its curve, and whether it counts."""

import re
import unicodedata

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.cores.reading import quantities
from xinterp.cores.reading.roles import Roles
from xinterp.cores.reading.words import HeadingMeaning, meaning
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.curves import BUILT_IN, CALENDAR
from xinterp.tables.cells import is_blank
from xinterp.tables.columns import Column, Table

_OF_METHOD = "method", "age_scale"
_YES = {"y", "yes", "t", "true", "1", "x", "*"}
_NO = {"n", "no", "f", "false", "0"}
_OUT, _IN = r"(reject|exclud|omit|discard|outlier|not used|unused)\w*", r"(accept|includ|use|ok)\w*"
#: What a method's name tells, the first that fits. A marker's age may be on either scale.
_METHODS = {
    "hiatus": r"hiatus|unconformity",
    "surface": r"\btop\b|coretop|surface|interface|collect|coring|actively.forming",
    "calendar": r"(?<!un)(?<![a-z])cal(?![c])|varve|\bu\W{0,3}(th|pb|series)|th\W?230|230\W?th"
    r"|uranium|\b(pb|cs)(?![a-z])|\d(pb|cs)|lead|ca?esium|[oi]r?sl\b|\btl\b|lumin|\bar\W{0,3}ar"
    r"|layer|lamin|dendro|histor|gicc|\bcount|icp.?ms|tims",
    "radiocarbon": r"14\W?c|c\W?14|¹⁴c|carbon\W?14|radiocarbon|\bams\b"
    r"|convention|radiometric|\blsc\b",
    "marker": r"tephra|ash\b|tie|strat|pollen|magnet|ambrosia|settlement|guess|tun(ed|ing)|marker",
}
#: A method whose error accumulates down the core.
COUNTED = re.compile(r"(?i)varve|\bcount|layer.?count|annual.?la|lamina|gicc")
_LIMITS = {"older": 1, ">": 1, "younger": -1, "<": -1} | dict.fromkeys(_YES, 1)
_MARINE_ARCHIVE = re.compile(
    r"(?i)(archive|data).?(type)?\W{0,5}(marine|pal(a)?eo.?cean|coral|sclerosponge)"
)
_CURVES = {
    **dict.fromkeys(["0", "normal", CALENDAR, "calendar", "cal"], CALENDAR),
    **dict.fromkeys(["1", "intcal", "terrestrial", "atmospheric"], "intcal20"),
    **dict.fromkeys(["2", "marine"], "marine20"),
    **dict.fromkeys(["3", "shcal"], "shcal20"),
}
_MARINE = re.compile(r"foram|plankt|benthic|mollus|bivalv|shell|coral|ruber|bulloides|marine", re.I)
_CALIBRATED = re.compile(r"(?i)(is|already)?[\W_]*(calibrated|calendar)\W*")
_OTHER_METHOD = re.compile(
    r"(?i)\b(U[-/ ]?(Th|series)|230Th|210Pb|Pb-?210|137Cs|Cs-?137|OSL|varves?|calendar)\b(?!-\d)"
)


def _cells_of(roles: Roles, role: str) -> list[str]:
    """A role's cells in lower case, with numbers in one form; blanks if it has no column."""
    if role not in roles:
        return [""] * len(roles.table.lines)
    column = roles[role].column
    return [
        f"{number:g}" if np.isfinite(number) else text.lower()
        for text, number in zip(column.text, column.numbers, strict=True)
    ]


def rejected(roles: Roles) -> Mask:
    """The rows that the table says to leave out."""
    out = np.zeros(len(roles.table.lines), bool)
    for role in roles.keys() & {"rejected", "accepted"}:
        yes, no = (_YES, _NO) if role == "rejected" else (_NO, _YES)
        texts = _cells_of(roles, role)
        says_out = np.array([text in yes or bool(re.fullmatch(_OUT, text)) for text in texts])
        says_in = np.array([text in no or bool(re.fullmatch(_IN, text)) for text in texts])
        blank = np.array([is_blank(text) for text in texts])
        is_unclear = ~(says_out | says_in | (blank & (role == "rejected" or says_out.any())))
        if is_unclear.any():
            cause = f"says neither yes nor no on line {roles.table.lines[is_unclear.argmax()]}"
            roles.warn(roles[role], f"{cause}, so such rows are kept")
        out |= says_out
    for column in roles.unused():
        for row in column.text_rows:
            if not out[row] and re.search(rf"(?i)\b{_OUT}", column.text[row]):
                cause = f"{column.heading!r} says {column.text[row][:60]!r}, but the row was kept"
                roles.table.warn(row, f"{cause}; mark it in a column headed 'rejected'")
                break
    return out


def methods(roles: Roles, skipped: Mask) -> tuple[list[str], list[HeadingMeaning]]:
    """Each row's kind of method, or "", and any units that its cells give."""
    kinds, scales = [""] * len(skipped), [meaning("")] * len(skipped)
    for role in (role for role in _OF_METHOD if role in roles):
        unknown = []
        for row, text in enumerate(_cells_of(roles, role)):
            fitting = (kind for kind, form in _METHODS.items() if re.search(form, text[:200]))
            kind = next(fitting, "")
            if not (units := meaning(text)).unknown and (units.origin or units.years):
                scales[row], kind = units, "calendar" if units.is_calendar else kind
            elif not (kind or is_blank(text) or skipped[row]):
                unknown.append(roles[role].column.text[row])
            # The age's scale outweighs its method, but a core's top has no radiocarbon age.
            kinds[row] = kinds[row] if kinds[row] in ("surface", "hiatus") else kind or kinds[row]
        if unknown:
            cause = f"has {unknown[0]!r}, which is no method that is known"
            roles.warn(roles[role], f"{cause}, so the age's heading says what kind such ages are")
    return kinds, scales


def counted(roles: Roles, is_calendar: Mask) -> Mask:
    """The calendar ages that are layer counts, by their method or by their column's heading."""
    if "counted" in roles:
        return is_calendar & np.isin(_cells_of(roles, "counted"), list(_YES))
    methods = map(" ".join, zip(*(_cells_of(roles, role) for role in _OF_METHOD), strict=True))
    by_heading = "calendar" in roles and roles["calendar"].meaning.has("counted")
    return is_calendar & [
        bool(COUNTED.search(method[:200])) or (by_heading and not method.strip())
        for method in methods
    ]


def limits(roles: Roles, skipped: Mask) -> Integers:
    """1 where a column says that the sample is older than its age, and -1 where younger."""
    texts = _cells_of(roles, "limit")
    is_unknown = [not (text in _LIMITS or text in _NO or is_blank(text)) for text in texts]
    roles.table.refuse(~skipped & is_unknown, "its limit must be older or younger")
    return np.array([_LIMITS.get(text, 0) for text in texts])


def labels(table: Table, column: Column) -> Array:
    """The names that put rows into groups; "" where there is none."""
    names = ["" if is_blank(text) else unicodedata.normalize("NFKC", text) for text in column.text]
    spellings: dict[str, str] = {}
    for row, name in enumerate(names):
        if (first := spellings.setdefault(name.casefold().strip(". "), name)) != name:
            table.warn(row, f"{name!r} and {first!r} count as different; spell them alike if not")
            break
    return np.array(names, object)


def outlier_priors(roles: Roles, skipped: Mask) -> Floats:
    whole = 100 if roles["outlier_prior"].meaning.has("percent") else 1
    return _fractions(roles, "outlier_prior", whole, skipped)


def _fractions(roles: Roles, role: str, whole: int, skipped: Mask) -> Floats:
    """A column's numbers as shares of a `whole`, which is 1 or 100."""
    shares = quantities.numbers(roles.table, roles[role], skipped) / whole
    cause = f"its {role.replace('_', ' ')} is not from 0 to {whole}"
    roles.table.refuse(~skipped & ((shares < 0) | (shares > 1)), cause)
    return shares


def named_curves(roles: Roles, default: str, skipped: Mask) -> list[str | None]:
    """The curve that each row names, if it does."""
    names: list[str | None] = []
    unknown = []
    for row, text in enumerate(_cells_of(roles, "curve")):
        name = _CURVES.get(text) or curves.name_of(text) or _mixture(text)
        if (text == "4" and default not in BUILT_IN) or name == (curves.continued(default) or ""):
            name = default
        if not (name or is_blank(text) or skipped[row]):
            unknown.append(row)
        names.append(name)
    if unknown:
        field = roles["curve"]
        cause = f"the curve {field.column.text[unknown[0]]!r} is none of {[*_CURVES, *BUILT_IN]}"
        if field.meaning.has("curve") or any(names):
            remedy = "for Bacon's code 4, pass a file as `curve`"
            raise roles.table.error(unknown[0], f"{cause}; {remedy}")
        roles.warn(field, f"names no curve that is built in, so `curve` was used: {default}")
    return names


def _mixture(text: str) -> str | None:
    """The standard name of a mixture such as "70% IntCal + 30% marine", if `text` is one."""
    terms = [re.fullmatch(r"\s*(\d*\.?\d+)\s*(%?)[\s*]*(.+?)\s*", t) for t in text[:200].split("+")]
    named = [(t, _CURVES.get(t[3]) or curves.name_of(t[3])) for t in terms if t]
    if len(terms) < 2 or sum(name in BUILT_IN for _, name in named) < len(terms):
        return None
    return " + ".join(f"{float(t[1]) / (100 if t[2] else 1):g} {name}" for t, name in named)


def with_marine_shares(roles: Roles, names: list[str], default: str, skipped: Mask) -> list[str]:
    """The curves' `names`, each mixed with the marine curve by its row's share."""
    if "marine_share" not in roles:
        return names
    whole = 100 if re.search(r"(?i)%|percent", roles["marine_share"].column.heading) else 1
    shares = _fractions(roles, "marine_share", whole, skipped)

    def mixed(name: str, share: float) -> str:
        if name == CALENDAR or np.isnan(share):
            return name
        sea = name if name.startswith("marine") and name in BUILT_IN else "marine20"
        air = next(curve for curve in (name, default, "intcal20") if "marine" not in curve)
        return {0.0: air, 1.0: sea}.get(share, f"{1 - share:g} {air} + {share:g} {sea}")

    return [mixed(name, share) for name, share in zip(names, shares, strict=True)]


def warn_of_other_methods(roles: Roles, is_radiocarbon: Mask) -> None:
    """Warn where an unused column says that a radiocarbon date is of another kind."""
    for column in roles.unused():
        is_flag = _CALIBRATED.fullmatch(column.heading)
        for row in np.flatnonzero(is_radiocarbon).tolist():
            text = column.text[row][:200]
            if text.lower() in _YES if is_flag else _OTHER_METHOD.search(text):
                cause = f"{column.heading!r} says {text[:60]!r}, but the age counts as radiocarbon"
                roles.table.warn(row, f"{cause}; if it is not, say so in a column headed 'method'")
                return


def warn_if_marine(roles: Roles, defaulted: Mask, default: str) -> None:
    """Warn where the table suggests a marine sample in a row that took the default curve."""
    if "marine" in default.lower() or "marine_share" in roles:
        return
    if defaulted.any() and any(_MARINE_ARCHIVE.search(note[:200]) for note in roles.table.notes):
        cause = f"the archive is marine, but its curve is {default}"
        remedy = "unless the samples grew on land, pass curve='marine20'"
        roles.table.warn(int(defaulted.argmax()), f"{cause}; {remedy}")
        return
    for column in roles.table.columns:
        is_offset = "delta_r" in roles and column is roles["delta_r"].column
        if is_offset and roles["delta_r"].meaning.has("marine"):
            suspects = defaulted & (np.nan_to_num(column.numbers) != 0)
        elif re.search(r"(?i)material|species|mat.dated|environment|setting", column.heading):
            suspects = defaulted & [bool(_MARINE.search(text)) for text in column.text]
        else:
            continue
        if suspects.any():
            cause = f"{column.heading!r} suggests a marine sample, but its curve is {default}"
            remedy = "if it is one, pass curve='marine20'"
            roles.table.warn(int(suspects.argmax()), f"{cause}; {remedy}")
            return
