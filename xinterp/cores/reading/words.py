"""What the words of a heading mean. Every word is known, or is reported as unknown."""

import functools
import re
from typing import NamedTuple

from xinterp.cores.units import length_in

_SIGMA = "sigma sigmas sig sd sds s se sem std stdev stddev"
_SIGMA += " standarddeviation standarddeviations standarderror standarderrors"


def _sigmas(*counts: str) -> str:
    return " ".join(count + word for count in counts for word in _SIGMA.split())


#: Spellings in lower case and without punctuation, by what they mean.
_VOCABULARY = {
    "depth": "depth depths position positions depthfromtop distancefromtop",
    "depth low": "depth1",
    "depth high": "depth2",
    "middle": "mid midpoint middle centre center mean median composite",
    "thickness": "thickness thicknesses thick",
    "low": "top upper from min minimum start young younger youngest",
    "high": "bottom bot base lower to max maximum end old older oldest",
    "age": "age ages",
    "date": "date dates",
    "c14": "14c c14 carbon14 radiocarbon rc conventional conv cra libby raw",
    "c14 uncalibrated": "uncal uncalibrated",
    "c14 years": "rcybp rcyr rcyrs",
    "calendar counted": "varve varves counted layercount layercounted gicc05",
    "calendar": """cal calendar calender calib calibrated uth 230th th230 230thu
        useries osl pb210 210pb other""",
    "f14c": "f14c f14 fm fmc fmodern fractionmodern fractionofmodern",
    "pmc": "pmc percentmodern percentofmodern %modern %mc",
    "error": """error errors err uncertainty uncertainties uncert unc ± standarddeviation
        standarderror sigma sig sd sds se std stde stdev stddev""",
    "error low": "minus",
    "error high": "plus",
    "error 1": f"{_sigmas('1', 'one')} 68% 682% 683%",
    "error 1.96": "95%",
    "error 2": f"{_sigmas('2', 'two')} 954% 9545%",
    "error 3": f"{_sigmas('3')} 997%",
    "offset": "reservoir res offset offsets marinereservoir hardwater mra",
    "offset marine": "deltar dr δr",
    "offset error": "deltastd deltasd deltaerror deltaerr dstd dsd derror derr",
    "years": "y a yr yrs year years annum ybp",
    "kiloyears": "k ka ky kyr kyrs kyear kyears kiloyear kiloyears kiloannum thousandyears 1000yr",
    "megayears": "ma my myr myrs millionyears",
    "bp": "bp beforepresent before1950 beforead1950 1950 ago",
    "b2k": "b2k before2000 beforead2000",
    "ce": "ad ce commonera adbc bcad cebce bcece",
    "bc": "bc bce",
    "percent": "% percent pct",
    "curve": "cc curve curves calibrationcurve",
    "calibration": "calibration calibmethod calibrationmethod",
    "method": "method methods meth type technique",
    "unit": "unit units",
    "share": """marinefraction fractionmarine marineshare marineproportion propmarine marine%
        %marine percentmarine marinepercent""",
    "rejected": "rejected reject excluded exclude omit omitted ignore ignored discarded",
    "rejected outlier": "outlier outliers",
    "probability": "prob probs probability probabilities prior priors",
    "accepted": """accepted accept include included use used keep useinagemodel usedinagemodel
        useinmodel usedinmodel includedinmodel includedinagemodel""",
    "plain": """of in the and sample samples core sediment corr correction limit limits range
        interval value values ci confidence ams dating control chron chroncontrol geochron yn lab
        reported d13ccorrected δ13ccorrected 13ccorrected normalised normalized carbon analytical
        abs absolute belowsurface belowseafloor belowlakefloor belowcoretop blf bsf effect sed
        dated section slice belowsedimentsurface belowwatersurface belowlakesurface belowground""",
    # So that they do not pass for 14C.
    "unknown": "d14c δ14c delta14c",
    # These bear on the curve, but in no one way.
    "curve unknown": "marine hemisphere postbomb",
    "offset unknown": "deadcarbon dcf dcp",
}
_MEANINGS = {word: tags for tags, words in _VOCABULARY.items() for word in words.split()}
_LENGTHS = {
    unit + scale
    for stem in ("", "milli", "centi", "kilo", "micro")
    for unit in (f"{stem}meter", f"{stem}metre", f"{stem}meters", f"{stem}metres", f"{stem[:1]}m")
    for scale in ("", "bsf", "blf", "bs", "cd", "csfa", "csfb", "ccsf", "ccsfa")
} | {"um", "rmcd", "amcd", "ft", "feet", "inch", "inches"}
_LONGEST_WORD, _LONGEST_HEADING = 24, 120
_SIGNS = {"¹⁴": "14", "σ": "sigma", "+/-": "±", "+/−": "±", "+-": "±", "∆": "δ", "µ": "u", "μ": "u"}
_YEARS_PER_UNIT = {"kiloyears": 1e3, "megayears": 1e6, "years": 1.0}
#: The factor and the offset to years BP. There is no year 0 between BC and AD.
_ORIGINS = {"ce": (-1, 1950), "bc": (1, 1949), "b2k": (1, -50), "bp": (1, 0)}


class HeadingMeaning(NamedTuple):
    """What a heading or a cell says, as the tags of its words in the vocabulary."""

    tags: frozenset[str]
    #: The words that are not in the vocabulary.
    unknown: tuple[str, ...]
    #: The unit of length, if it names one.
    length: str | None

    def has(self, *tags: str) -> bool:
        return not self.tags.isdisjoint(tags)

    @property
    def years(self) -> float | None:
        """The years in its unit of time, if it names one."""
        return next((years for tag, years in _YEARS_PER_UNIT.items() if tag in self.tags), None)

    @property
    def origin(self) -> tuple[int, int] | None:
        """The factor and the offset to years BP, if it says from when it counts."""
        return next((origin for tag, origin in _ORIGINS.items() if tag in self.tags), None)

    @property
    def sigmas(self) -> float:
        """How many standard deviations an error under this heading stands for."""
        return next((float(tag) for tag in self.tags if tag[0].isdigit()), 1.0)

    @property
    def is_calendar(self) -> bool:
        is_implied = self.has("ce", "bc", "b2k", "megayears") and not self.has("uncalibrated")
        return self.has("calendar") or is_implied

    @property
    def is_contradictory(self) -> bool:
        sigmas = [tag for tag in self.tags if tag[0].isdigit()]
        groups = sigmas, self.tags & _ORIGINS.keys(), self.tags & {"kiloyears", "megayears"}
        return any(len(group) > 1 for group in groups)


@functools.lru_cache(1024)
def meaning(text: str) -> HeadingMeaning:
    """Split `text` into the fewest known words, by dynamic programming, and gather their tags.

    Words may run together, as in "agelimitolder".
    """
    if len(text) > _LONGEST_HEADING:
        return HeadingMeaning(frozenset(), (text[:20],), None)
    text = text.lower()
    for sign, plain in _SIGNS.items():
        text = text.replace(sign, plain)
    text = re.sub(
        r"(?<!\w)[-−](?=\d)|[-−](?=\W*$)(?<![(\[]-)", " minus ", text.replace("+", " plus ")
    )
    words = re.findall(r"[^\W_]+|[%±]", text)
    letters, ends = "".join(words), {sum(map(len, words[: i + 1])): w for i, w in enumerate(words)}
    best: dict[int, tuple[int, tuple[tuple[str, str], ...]]] = {0: (0, ())}
    for end in range(1, len(letters) + 1):
        last = [
            (1, letters[start:end], tags)
            for start in range(max(end - _LONGEST_WORD, 0), end)
            if start in best and (tags := _tags(letters[start:end], end in ends))
        ]
        last += [(100, ends[end], "unknown")] if end in ends else []
        if ways := [
            (best[start][0] + cost, (*best[start][1], (word, tags)))
            for cost, word, tags in last
            if (start := end - len(word)) in best
        ]:
            best[end] = min(ways)
    pieces = best[len(letters)][1]
    return HeadingMeaning(
        frozenset(tag for _, tags in pieces for tag in tags.split()),
        tuple(word for word, tags in pieces if tags.endswith("unknown")),
        next((length_in(word) for word, tags in pieces if tags == "length"), None),
    )


def _tags(word: str, ends_a_word: bool) -> str | None:
    if len(word) == 1 and word.isalpha() and not ends_a_word:
        return None
    return _MEANINGS.get(word) or ("length" if word in _LENGTHS else None)
