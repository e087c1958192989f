"""Remove times such as "3 minutes ago", which change while nothing else does.

Times ahead ("ships in 3 days") stay: those are often the news.
"""

import re

_NUMBER = r"\d{1,4}(?:[.,]\d)?"
_COUNT = (
    rf"(?:{_NUMBER} ?|(?:an?|one|two|three|four|five|six|seven|eight|nine|ten|a few|several"
    r"|a couple of|half an?) )"
)
_UNIT = r"(?:(?:second|sec|minute|min|hour|hr|day|week|wk|month|mo|year|yr|moment)s?|[smhdwy])\.?"
_ABOUT = r"(?:(?:about|around|over|almost|nearly|less than|more than) |[<~] ?)?"
_PAST = re.compile(
    rf"(?<!\w)(?:{_ABOUT}(?:{_COUNT}{_UNIT}(?:,| and)? ?){{1,4}} ?ago|(?:moments|seconds) ago"
    r"|just now|yesterday|last (?:week|month|year)"
    rf"|vor (?:etwa )?(?:{_NUMBER}|eine[mr]|wenigen) "
    r"(?:sek|min|std|stunde|tag|woche|monat|jahr)\w{0,5}"
    r"|gerade eben|gestern"
    rf"|il y a (?:environ )?(?:{_NUMBER}|une?|quelques) ?"
    r"(?:(?:seconde|minute|heure|jour|semaine|an)s?|mois|min|[shj])|à l.instant"
    rf"|(?:hace|há) (?:{_NUMBER}|una?|uma?|unos) "
    r"(?:(?:segundo|minuto|momento|hora|d[ií]a|semana|a[ñn]o)s?|m[eê]s(?:es)?|min|h)"
    rf"|(?:{_NUMBER} |una? |un.)"
    r"(?:second[oi]|minut[oi]|or[ae]|giorn[oi]|settiman[ae]|mes[ei]|ann[oi]) fa"
    rf"|(?:{_NUMBER}|een) "
    r"(?:seconden?|minuut|minuten|uur|dag|dagen|week|weken|maand|maanden|jaar) geleden"
    r")(?!\w)",
    re.I,
)


def remove(text: str) -> str:
    return _PAST.sub("", text)
