"""Keywords, however they are typed."""

import re
import unicodedata


def plain(text: str) -> str:
    """Lower case, with no accents or full-width letters."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def squash(text: str) -> str:
    """`plain`, with only letters and digits left: "Site ID" and "site_id" are the same."""
    return re.sub(r"[\W_]+", "", plain(text))


def vocabulary(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in (meaning, *words.split())}


KINDS = vocabulary(
    depot="warehouse dc hub plant vault terminal distributioncentre distributioncenter lager",
    site="store shop customer client retailer outlet branch station atm tank filiale kunde",
    yard="garage base parking betriebshof",
)
RULES = vocabulary(pinned="pin visit must required", forbidden="forbid skip never novisit", closed="close shut holiday")
FLAGS = vocabulary(
    yes="1 10 y true t x ja j wahr oui vrai si soldout stockout oos",
    no="0 00 n false f nein falsch non faux",
)
NO_VALUE = r"n\.?/?a\.?|#n/a|<na>|nan|null|none|nil|\\n|[-–—?.]+"
TOTALS = (
    r"(?:.*\s)?(?:sub-?)?(?:totals?|totale|totaal|summe|gesamt(?:summe|ergebnis)?|ergebnis)(?:[\s:(].*)?"
    r"|(?:all (?:sites|stores|dates)|sum|somme|suma|average|mean|合計|合计|итого):?"
)
