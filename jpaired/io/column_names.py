"""What a column's name and variable label say: its role, its unit and the meaning of its codes.

Also finds columns by their names, and lists them for messages.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from enum import Enum
from functools import lru_cache

from jpaired._support.errors import InputError
from jpaired._support.wording import first_few
from jpaired.io.columns import quoted, text_of
from jpaired.io.missing import means_unknown

_UNIT = r"(?:in)?(?:(?P<days>days?|tage)|(?P<weeks>weeks?|wks?)|(?P<months>months?|mos?|monate)|(?P<years>years?|yrs?))"
_TIME = r"(?:time|t|pfs|ttp|ttf|pfstime|timepfs|timetoprogression|duration|days|weeks|months|years)"
_EVENT = r"event|status|progression|progressed|observed"
_STATUS = rf"(?:{_EVENT}|(?:is)?censored|cnsr|cens|censor|censoring)"
_ID = re.compile(
    r"(?:patient|subject|subj|usubj|pat|pt|pair|case|participant)?(?:id|no|nr|number)|patient|subject|pair"
)
_NO_EVENT = re.compile(rf"(?:is|still)?(?:ongoing|alive|living|(?:{_EVENT}|disease|relapse)free|not?(?:{_EVENT}))\d?")
_REMARK = re.compile(r"[(\[][^)\]]{2,}[)\]]")
_LOOKS_LIKE_TIME = re.compile(r"time|pfs|ttp|ttf|dur|surv|^os|aval|date|dt$|start|stop|end$")
_LOOKS_LIKE_STATUS = re.compile(
    rf"{_EVENT}|cens|cnsr|relaps|recurr|death|dead|died|ongoing|alive|outcome|^(?:delta|[de])\d?$"
)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Drop case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _bare(name: str) -> str:
    """Drop a remark in brackets as well."""
    return key(_REMARK.sub("", name)) or key(name)


def unit_of(name: str) -> str | None:
    """Return the unit with which a name such as "pfs_months" ends, or None."""
    match = re.search(rf"{_UNIT}\d?$", key(name))
    return match.lastgroup if match else None


def unit_in_words(text: str) -> str | None:
    """Find the unit in a label such as "PFS (months)", "PFS in weeks" or "Days to progression"."""
    places = (
        rf"[(\[] *(?:in +)?{_UNIT} *[)\],;]",
        rf"(?:\bin|,) +{_UNIT}\b",
        rf"^{_UNIT}(?:$| +(?:to|from|until|of|since)\b)",
    )
    for place in places:
        match = re.search(place, text.casefold())
        if match:
            return match.lastgroup
    return None


def stem_of(name: str) -> str:
    """Return the name without its unit or a final "time": "os" for "OS.time"."""
    return re.sub(rf"(?<=.)(?:{_UNIT}|time)$", "", _bare(name))


def number_in(name: str) -> str:
    """Return the digits at the end of the stem: "2" for "PFS2 (months)"."""
    match = re.search(r"\d+$", stem_of(name))
    return match[0] if match else ""


def is_time(name: str, side: str) -> bool:
    """Say whether this is a usual name for the time of `side`, such as "PFS1" for "1"."""
    return re.fullmatch(rf"{_TIME}(?:{_UNIT})?{side}", stem_of(name)) is not None


def is_id(name: str) -> bool:
    return _ID.fullmatch(key(name)) is not None


def looks_like_status(name: str) -> bool:
    return _LOOKS_LIKE_STATUS.search(_bare(name)) is not None and not any(is_time(name, side) for side in "12")


def status_patterns(time_name: str, number: str, *, unnumbered: bool) -> list[str]:
    """Return patterns for the status of a time column, best first."""
    stem = re.escape(stem_of(time_name))
    kind = rf"(?:{stem}|(?:pfs|ttp|time){number})"
    patterns = [rf"{kind}{_STATUS}|{_STATUS}{kind}|(?:pfs|ttp)?{_STATUS}{number}"]
    if unnumbered:
        patterns.append(rf"(?:pfs|ttp|event)?{_STATUS}")
    return patterns


# What 1 means in a status column.


class Sense(Enum):
    """What 1 or "yes" means in a status column."""

    EVENT = "event"
    CENSORED = "censored"
    EITHER = "either"


def sense_of_name(name: str) -> Sense:
    """Return what 1 or yes means by the column's name."""
    bare = _bare(re.sub(r"\d *=.*", "", name))
    if re.search(r"(?:un|not|non)censored", bare):
        return Sense.EVENT
    if re.search(r"censored|cnsr", bare) or _NO_EVENT.fullmatch(bare):
        return Sense.CENSORED
    # A remark such as "(1 = censored)" can invert any name. "Licensed" and "census" are other words.
    return Sense.EITHER if re.search(r"(?<!li)cens(?!us)", key(name)) else Sense.EVENT


# A variable label is a phrase, so it is read word by word. In these patterns a space also stands for a hyphen.
_EVENT_WORD = r"(?:event|progress|relaps|recurr|death|dead|died|deceased|fail|observed|uncensored|pd\b)\w*"
_OUTCOME = r"(?:event|progress|relaps|recurr|disease)\w*"
_NO_EVENT_WORD = (
    rf"(?:(?<!not )(?<!non )censored|cnsr|ongoing|alive|living|{_OUTCOME} free"
    rf"|(?:no|not|without|free of|free from) (?:disease )?{_OUTCOME})"
)
_KEYWORD = rf"\b(?:{_NO_EVENT_WORD}|cens|censor|censoring|censorship)\d?\b"
# "Progression-free status" names an endpoint, and asks nothing.
_ENDPOINT = re.compile(
    r"\b(?:\w+ free\W+(?:status|surv\w*|time|interval|period|duration)|time to \w+|(?:overall )?survival"
    r"|(?:[pder]fs|os|tt[pf]) ?\d?)\b\.?"
)
_SUBJECT = (
    r"(?:(?:is|was|has|the|patient|subject|participant|observation|still|currently|remains|known to be"
    r"|right|administratively) )*"
)
_AT_LAST_CONTACT = (
    r"(?: (?:at|as of)(?: (?:the|last|latest|final|end|of|time|date|data|study|follow ?up|fu|visit|contact|cut ?off"
    r"|assessment|scan|analysis))+)?"
)
# Such as "is the patient still alive at last visit" or "endpoint censored".
_WHOLE_QUESTION = re.compile(
    rf"{_SUBJECT}(?:(?:treatment|therapy|response) (?=ongoing))?{_NO_EVENT_WORD}(?: and {_NO_EVENT_WORD})?"
    rf"{_AT_LAST_CONTACT}|{_SUBJECT}endpoint {_SUBJECT}(?:censored|cnsr|ongoing)"
)
_OPENS_WITH_KEYWORD = re.compile(
    rf"(?:(?:endpoint|status|(?:indicator|flag)(?: of| for| that)?|reason for|whether|if) )*{_SUBJECT}{_KEYWORD}"
)
_CHOICE = re.compile(rf"{_KEYWORD} (?:or|vs|versus) |\b(?:or|vs|versus) {_KEYWORD}")
# "PFS, censored at transplant" says when follow-up ends, and not what the codes mean.
_CENSORING_RULE = r"censor\w* (?:at|on|for|by|after) +\w.*"
_RULE_IN_REMARK = re.compile(rf"[,;(\[][^,;(\[]*{_CENSORING_RULE}")
_RULE_AFTER_ENDPOINT = re.compile(rf"(?:(?:endpoint|status) )+{_CENSORING_RULE}")
# "0 if censored" agrees with the default.
_USUAL_CODING = re.compile(rf"\b0 (?:(?:if|when|for|is|means) )?{_SUBJECT}{_KEYWORD}(?: or {_KEYWORD})?")
_POSSIBLE_ANSWERS = re.compile(r"\b(?:y(?:es)?(?:/| or )no?|no?/y(?:es)?|0/1|1/0)\b")


def _plain_words(text: str) -> str:
    """Drop the punctuation, and write "endpoint" for a name such as "progression-free survival"."""
    text = _ENDPOINT.sub(" endpoint ", text).replace("/", " or ")
    return " ".join(re.findall(r"\w+", text))


def sense_of_label(label: str) -> Sense | None:
    """Return what 1 or yes means by a variable label, or None if it only mentions censoring in a longer phrase.

    A label stands for censoring only if all of it is that question, as "Alive at last visit" is. One that opens with
    such a word ("Censoring indicator"), or offers a choice ("Event or censored"), is used both ways.
    """
    has_key = bool(legend_in(label))
    text = re.sub(r"[\s_\u2010-\u2014-]+", " ", label.casefold())
    text = _POSSIBLE_ANSWERS.sub("", _RULE_IN_REMARK.sub("", text))
    if has_key:  # it is read as value labels
        text = re.sub(r"\w+ *=.*", "", _REMARK.sub("", text))
    text, n_usual_codings = _USUAL_CODING.subn("", text)
    words = _plain_words(_REMARK.sub("", text))
    remarks = _plain_words(" ".join(_REMARK.findall(text)))
    if not re.search(_KEYWORD, f"{words}, {remarks}"):
        return Sense.EVENT
    has_unread_key = n_usual_codings > 0 or re.search(r"\b[01]\b(?! (?:year|month|week))", f"{words}, {remarks}")
    if has_unread_key:
        return Sense.EITHER
    if _WHOLE_QUESTION.fullmatch(words) and not remarks:
        return Sense.CENSORED
    if _RULE_AFTER_ENDPOINT.match(words):
        return None
    if _OPENS_WITH_KEYWORD.match(words) or _CHOICE.search(words) or _WHOLE_QUESTION.fullmatch(remarks):
        return Sense.EITHER
    return None


def names_an_event(name: str) -> bool:
    """Tell a name such as "event" or "relapse" from a neutral one such as "status"."""
    return re.search(_EVENT_WORD, key(name)) is not None


# A key to the codes, within a name or a label.

_LABEL = r"(?P<label>[^\W\d][^\d,;:/()\[\]=]*)"
_NUMBER = r"(?<![\w.])(?P<number>\d)(?!\w)"
_NUMBERED_STAGE = re.compile(r"\b(?:line|phase|period|cycle|visit|part|arm) \d(?! *=)", re.IGNORECASE)


def legend_in(name: str) -> dict[str, str]:
    """Return the label of each code that a name such as "status (1 = PD, 2 = ongoing)" explains."""
    name = _NUMBERED_STAGE.sub("", name)  # the 2 in "(line 2: study drug)" is no code
    remarks = ";".join(re.findall(r"[(\[].*", name))
    # Outside brackets, a colon or a dash more likely follows the number of a therapy.
    searches = (
        (rf"{_NUMBER} *[=:\u2013-] *{_LABEL}", remarks),
        (rf"{_NUMBER} *= *{_LABEL}", name),
        (rf"{_LABEL}= *{_NUMBER}", name),
    )
    for pattern, text in searches:
        labels = {}
        for match in re.finditer(pattern, text):
            alternatives = match["label"].split(" or ")
            labels[match["number"]] = alternatives[0].strip()
        if labels:
            return {number: label for number, label in labels.items() if not means_unknown(label)}
    return {}


# Finding columns, and listing them in messages.

_MOST_LISTED = 30


class ColumnsNotFoundError(InputError):
    """The row that was tried as the header lacks a needed column."""


def listing(names: Sequence[str]) -> str:
    return first_few([quoted(name) for name in names if name], most=_MOST_LISTED) or "none"


def _rank_in_listing(name: str) -> int:
    if _LOOKS_LIKE_TIME.search(key(name)) or unit_of(name):
        return 0
    if looks_like_status(name) or is_id(name):
        return 1
    return 2


def column_listing(names: Sequence[str]) -> str:
    """Where not all columns can be shown, show those first that could hold a time, a status or the subject."""
    if len(names) > _MOST_LISTED:
        names = sorted(names, key=_rank_in_listing)
    return listing(names)


def _only(found: list[int], names: Sequence[str], flag: str) -> int | None:
    if len(found) > 1:
        rivals = [names[position] for position in found]
        cure = "Rename all but one of them." if len(set(rivals)) == 1 else f"Choose one with {flag}."
        raise InputError(f"More than one column fits {flag}: {listing(rivals)}. {cure}")
    return found[0] if found else None


def named(names: Sequence[str], wanted: object, flag: str) -> int:
    """Find the column that the user named, in its exact spelling or else loosely."""
    text = text_of(wanted)
    found = [position for position, name in enumerate(names) if name == text]
    if not found and key(text):
        found = [position for position, name in enumerate(names) if key(name) == key(text)]
    position = _only(found, names, flag)
    if position is None:
        raise ColumnsNotFoundError(
            f"There is no column {quoted(text)} for {flag}. The columns are: {column_listing(names)}."
        )
    return position


def usual_time(names: Sequence[str], side: str, taken: Collection[int]) -> int | None:
    found = [position for position, name in enumerate(names) if position not in taken and is_time(name, side)]
    return _only(found, names, f"--time{side}")


def matching(names: Sequence[str], patterns: Sequence[str], taken: Collection[int], flag: str) -> int | None:
    """Return the position of the free column that fits the earliest pattern, or None."""
    free = [position for position in range(len(names)) if position not in taken]
    for pattern in patterns:
        found = [position for position in free if re.fullmatch(pattern, _bare(names[position]))]
        if found:
            return _only(found, names, flag)
    return None
