"""The words that dates are written with: months in several languages, and time zones."""

import unicodedata

# English, German, French, Italian, Spanish, Portuguese, Dutch, the Scandinavian languages,
# Polish, Turkish and Russian. Any start of three letters or more stands for its month.
_MONTH_NAMES = (
    "january januar jänner janvier gennaio enero janeiro januari stycznia ocak января январь",
    "february februar février febbraio febrero fevereiro februari lutego şubat февраля февраль",
    "march märz maerz mrz mars marzo março maart mrt marts marca mart марта",
    "april avril aprile abril kwietnia nisan апреля апрель",
    "may mai maggio mayo maio mei maj maja mayıs мая май",
    "june juni juin giugno junio junho czerwca haziran июня июнь",
    "july juli juillet luglio julio julho lipca temmuz июля июль",
    "august août agosto augustus augusti sierpnia ağustos августа",
    "september septembre settembre septiembre setiembre setembro września eylül сентября сентябрь",
    "october oktober octobre ottobre octubre outubro października ekim октября октябрь",
    "november novembre noviembre novembro listopada kasım ноября ноябрь",
    "december dezember décembre dicembre diciembre dezembro desember grudnia aralık"
    " декабря декабрь",
)


def fold(text: str) -> str:
    """Lower case with no accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _months() -> dict[str, int]:
    meanings: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTH_NAMES, 1):
        for name in fold(names).split():
            for length in range(3, len(name) + 1):
                meanings.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in meanings.items() if len(numbers) == 1}


MONTHS = _months()

# Before and after noon in Chinese, Japanese, Korean, Vietnamese, Greek, Arabic and Persian.
_HALF_WORDS = {"a": "上午 早上 凌晨 午前 오전 sa πμ ص قظ", "p": "下午 晚上 午後 오후 ch μμ م بظ"}
HALVES = {fold(word): half for half, words in _HALF_WORDS.items() for word in words.split()}

_HOURS_EAST = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt cot pet",
    -4: "edt clt vet",
    -3.5: "nst",
    -3: "adt art brt clst uyt",
    -2.5: "ndt",
    -2: "brst",
    0: "z ut utc gmt wet",
    1: "cet met mez bst west wat",
    2: "cest mest mesz eet sast cat",
    3: "eest msk eat trt idt",
    3.5: "irst",
    5: "pkt",
    5.75: "npt",
    7: "ict wib",
    8: "hkt sgt myt pht awst wita",
    9: "jst kst wit",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
ZONES = {name: hours * 3600 for hours, names in _HOURS_EAST.items() for name in names.split()}

# Each has several meanings. RFC 822 settles CST, CDT, PST and the like for North America.
AMBIGUOUS_ZONES = frozenset({"ist", "ast", "amt", "gst", "sst", "ect", "act"})

REGIONS = {
    "et": "America/New_York",
    "ct": "America/Chicago",
    "mt": "America/Denver",
    "pt": "America/Los_Angeles",
}
