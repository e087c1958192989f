"""What every handler can reach."""

import time

from aiohttp import web

from monitor.reporting.survey import Survey, take_survey
from monitor.storage.reports import Reports
from monitor.web.live import Live

LIVE: web.AppKey[Live] = web.AppKey("live")
REPORTS = web.AppKey("reports", Reports)


async def survey_for(request: web.Request) -> Survey:
    return await take_survey(request.app[REPORTS], request.app[LIVE].config, time.time())
