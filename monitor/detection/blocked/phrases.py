"""The wording of block pages. That of bot challenges is in `monitor.challenges`."""

import re
from typing import NamedTuple


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b", re.I)


class Phrases(NamedTuple):
    """The wording of one sort of block page.

    A headline is a page's title or main heading, or a part of one between separators.
    """

    sure_headline: re.Pattern[str]  # only such a page has it
    weak_headline: re.Pattern[str]  # an ordinary page about the subject could have it too
    message: re.Pattern[str]  # what the page goes on to tell its visitor
    courtesy: re.Pattern[str]  # a weaker sign in the text, such as an apology
    topic: re.Pattern[str]  # a word for the subject, anywhere in the text
    address: re.Pattern[str]  # a part of the host or path that visitors are redirected to


_SITE = r"(?:(?:this|the|our) )?(?:\w+ )?(?:web ?site|site|shop|store|service|server|page|system)"
_WE_ARE = r"we(?:.re| are)"
_NOW = r"(?:(?:currently|temporarily|briefly|presently|now) )?"
_WORK = r"(?:(?:some|scheduled|planned|routine|essential|emergency|system|site|a little) ){0,2}"
_DOWN_FOR = r"(?:down|offline|unavailable|closed) (?:for|due to)"
_DOING = r"undergoing|performing|doing|carrying out|under|in"
_SOON = r"(?:soon|shortly|in a (?:few \w+|bit|moment|minute))"
_BACK = rf"(?:we(?:.ll| will| should) )?be (?:right back|back (?:online |up )?{_SOON})"

# The start of a phrase that is about the site or its visitor, and not about a thing on the site.
ABOUT_THE_SITE = _words(r"we|you|(?:(?:this|the|our) )?(?:web ?)?site|wir|sie|vous|estamos")

# A sentence that says that the site itself is down, and is so now.
SITE_IS_DOWN = _words(
    rf"(?:{_WE_ARE}|(?:(?:(?:this|the|our) )?(?:web ?)?site|this (?:shop|store|service|page)) is)"
    rf" {_NOW}"
    rf"(?:(?:{_DOWN_FOR}|{_DOING}) {_WORK}maintenance|temporarily (?:unavailable|offline|down))"
    rf"|{_WE_ARE} {_NOW}(?:doing {_WORK}work on|updating|upgrading) (?:the|our) (?:web ?)?site"
    r"|briefly unavailable for scheduled maintenance"
    r"|wegen (?:\w+ )?wartungsarbeiten (?:kurzzeitig|vorübergehend) nicht (?:verfügbar|erreichbar)"
    r"|(?:diese|unsere|die) (?:web)?s(?:eite|ite) wird (?:gerade|derzeit|zurzeit) gewartet"
    r"|(?:notre|ce|le) site (?:web )?est (?:actuellement )?en (?:cours de )?maintenance"
    r"|indisponibilité temporaire pour cause de maintenance"
    r"|no disponible por mantenimiento programado"
    r"|de (?:web)?site is (?:tijdelijk niet (?:bereikbaar|beschikbaar)|in onderhoud)"
)
# These show that a product is unavailable, and not the site.
SOLD_OUT = _words(r"sold out|out of stock|fully booked|closed|ausverkauft|épuisé|agotado")
STATUS_PAGE = _words(r"operational|all (?:systems|services)|uptime|no (?:\w+ )?incidents")
MAINTENANCE = Phrases(
    sure_headline=_words(
        rf"(?:{_WE_ARE}|{_SITE}(?: is)?) {_NOW}"
        rf"(?:(?:{_DOWN_FOR}|{_DOING}) {_WORK}maintenance(?: mode)?"
        r"|temporarily (?:unavailable|offline))"
        # Do not match "closed for maintenance": it may be about a facility, and not the site.
        rf"|{_NOW}(?!closed)(?:{_DOWN_FOR}|{_DOING}) {_WORK}maintenance(?: mode)?"
        rf"|{_BACK}|maintenance mode(?: is on)?|(?:503 )?service unavailable|(?:web ?)?site offline"
        r"|wartungsmodus|wir sind (?:bald|gleich|in kürze) (?:wieder (?:da|für sie da)|zurück)"
        r"|wir führen (?:\w+ )?wartungsarbeiten durch|error establishing a database connection"
        r"|site en (?:cours de )?maintenance|(?:sitio(?: web)?|web|estamos) en mantenimiento"
        r"|сайт (?:временно )?(?:на (?:техническом )?обслуживании|недоступен)"
        r"|(?:ただいま|只今|現在)メンテナンス中(?:です)?|(?:网站|系统|網站|系統)(?:正在)?(?:维护|維護)中?"
        r"|sito in manutenzione|(?:site|estamos) em manutenção|we zijn zo terug"
    ),
    weak_headline=_words(
        rf"(?:{_SITE} )?{_WORK}maintenance(?: (?:in progress|underway|page|notice|break))?"
        r"|back soon|temporarily (?:unavailable|offline)|closed for maintenance"
        r"|wartung(?:sarbeiten)?|maintenance en cours|mantenimiento"
        r"|manutenzione|manutenção|onderhoud|przerwa techniczna|технические работы"
        r"|underhåll(?: pågår)?|vedlikehold|メンテナンス(?:中)?|(?:web ?)?site under construction"
    ),
    message=_words(
        rf"{_BACK}|back (?:online )?{_SOON}|expected back"
        rf"|(?:try|check back|come back)(?: again)? (?:later|{_SOON})"
        rf"|(?:we(?:.ll| will| should| expect to) be|we are) back|{SITE_IS_DOWN.pattern}"
        r"|(?:bald|gleich|in kürze) wieder|später (?:erneut|noch einmal|wieder)|de retour"
        r"|réessayer plus tard|volve(?:re)?mos|torn(?:eremo|iamo)|volta(?:re)?mos|zo terug"
        r"|revenir plus tard|probeer het later|snart tillbaka|попробуйте позже"
    ),
    courtesy=_words(
        r"sorry|apologi[sz]e|inconvenience|patience|understanding|bearing with us|verständnis"
        r"|geduld|compréhension|désolés?|disculpe\w*|molestias|disagio|ongemak"
        r"|przepraszamy|zapraszamy"
    ),
    topic=_words(
        r"maintenance|under construction|wartung\w*|mantenimiento|manutenzione|manutenção"
        r"|onderhoud|przerwa techniczna|техническ\w+|underhåll"
    ),
    address=_words(r"maintenance|wartung|maintenance[_-]?(?:mode|page)"),
)

_QUEUE = r"(?:(?:the|a|our) )?(?:(?:virtual|online) )?(?:queue|line|waiting room)"
WAITING_ROOM = Phrases(
    sure_headline=_words(
        rf"you(?:.re| are|.ve been placed| have been placed) (?:now |currently )?in {_QUEUE}"
        r"(?: (?:for|to) .{1,40})?"
        r"|virtual (?:waiting room|queue)|waiting room powered by \w+|queue-it"
        r"|sie (?:sind|befinden sich) (?:jetzt )?in der warteschlange"
        r"|vous êtes (?:maintenant )?dans la file d.attente|estás en la (?:cola|fila)"
    ),
    weak_headline=_words(
        r"(?:online )?(?:waiting ?room|queue)|please wait|hang tight|almost there"
        r"|thanks?(?: you)? for (?:waiting|your patience)|(?:high|heavy) (?:demand|traffic)"
        r"|warte(?:raum|schlange)|(?:file|salle) d.attente|sala de espera|wachtrij"
    ),
    message=_words(
        rf"you(?:.re| are| have been placed) (?:now |currently |number \d+ )?in {_QUEUE}"
        r"|your (?:place|position|number) in|(?:it is|it.s) your turn|ahead of you"
        r"|your (?:estimated |expected )?wait|(?:do not|don.t) (?:refresh|reload|close|leave)"
        r"|keep this (?:page|window|tab) open|you will be (?:let in|redirected|admitted)"
        r"|(?:page|it) will (?:automatically refresh|refresh automatically)"
        r"|we(?:.ll| will) let you in|ihre wartezeit|vor ihnen|votre tour|devant vous|tu turno"
    ),
    courtesy=_words(r"wait(?:ing)? time|estimated wait|position|minutes?"),
    topic=_words(r"queue|in line|wait(?:ing)?|warte\w+|attente|espera|cola|fila|wachtrij|visitors"),
    address=_words(r"queue(?:-it)?|waiting[_-]?room"),
)

# Ordinary pages have these words in a banner, so a consent page must also have a button.
CONSENT_HEADLINE = _words(
    r"(?:(?:your|manage|our) )?(?:cookies?|privacy|consent|data protection)"
    r" (?:consent|choices?|preferences|settings|options|wall|required|check|gate)|consent"
    r"|before you continue(?: to .{1,40})?|we (?:value|respect|care about) your privacy"
    r"|your privacy(?: matters| is important)?(?: to us)?|(?:we use|this (?:web)?site uses) cookies"
    r"|(?:cookie|datenschutz|privatsphäre)[ -]?(?:einstellungen|zustimmung|einwilligung)"
    r"|bevor (?:sie|du) .{0,40}|avant (?:de continuer|d.accéder).{0,40}"
    r"|antes de (?:continuar|ir).{0,40}|nous respectons votre vie privée"
    r"|wir respektieren ihre privatsphäre|valoramos tu privacidad"
)
CONSENT_TOPIC = _words(r"cookies|consent|tracking|personal data|einwilligung")
CONSENT_BUTTON = _words(
    r"accept\w*|agree|allow|consent|reject|akzeptieren|zustimmen|einverstanden|aceptar|accett\w+"
    r"|akkoord|aceitar"
)
CONSENT_ADDRESS = _words(
    r"(?:cookies?|privacy|gdpr|collect)?[_-]?consent|(?:cookie|privacy)[_-]?(?:wall|gate)"
)

LOGIN = _words(
    r"(?:log|sign)[ _-]?[io]n|sso|authenticat\w+|anmeld\w+|connexion|accedi|inloggen"
    r"|iniciar sesi.n|password required"
)
LOGIN_TITLE = re.compile(r"(?:please )?(?:log|sign)[ -]?in(?: required)?\W*(?:$|to |[|·–-] )", re.I)

REDIRECTING = _words(
    r"redirect(?:ing|ed)|(?:has|have|page|we.ve) moved|new (?:address|location)|please wait"
    r"|one moment|click here to continue|weitergeleitet|weiterleitung|redirigé|redirigi\w+"
)
