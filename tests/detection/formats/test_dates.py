from datetime import datetime

import pytest

from monitor.detection.formats.dates import Quality, read_date


def instant(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("raw", "meant"),
    [
        ("Wed, 29 Jun 2016 14:02:33 GMT", "2016-06-29T14:02:33Z"),
        ("Wed, 29 Jun 2016 14:02:33 CEST", "2016-06-29T14:02:33+02:00"),
        ("Wed, 29 Jun 2016 14:02:33 JST", "2016-06-29T14:02:33+09:00"),
        ("Wed, 29 Jun 2016 14:02:33 GMT+7", "2016-06-29T14:02:33+07:00"),
        ("Wed, 29 Jun 2016 14:02:33 UTC-03:30", "2016-06-29T14:02:33-03:30"),
        ("Wed, 29 Jun 2016 14:02:33 +05:30", "2016-06-29T14:02:33+05:30"),
        ("Wed, 29 Jun 2016 14:02:33 +530", "2016-06-29T14:02:33+05:30"),
        ("Wed, 29 Jun 2016 14:02:33 -0000", "2016-06-29T14:02:33Z"),
        ("Wed, 29 Jun 2016 14:02:33 +0530 (IST)", "2016-06-29T14:02:33+05:30"),
        ("Mon, 29 June 16 14:02 EDT", "2016-06-29T14:02:00-04:00"),
        ("Wed, Jun 29 2016 02:02:33 PM PDT", "2016-06-29T14:02:33-07:00"),
        ("June 29th, 2016 at 12:05 a.m. ET", "2016-06-29T00:05:00-04:00"),
        ("June 29, 2016 - 2pm UTC", "2016-06-29T14:00:00Z"),
        ("Wed Jun 29 14:02:33 UTC 2016", "2016-06-29T14:02:33Z"),
        ("14:02 GMT, 29 June 2016", "2016-06-29T14:02:00Z"),
        ("2016/6/29 14:02:33 +0900", "2016-06-29T14:02:33+09:00"),
        ("2016年6月29日 14時02分 JST", "2016-06-29T14:02:00+09:00"),
        ("2016-06-29T14:02:33.250Z", "2016-06-29T14:02:33.250Z"),
        ("2016-06-29 14:02:33+02", "2016-06-29T14:02:33+02:00"),
        ("2016-06-29T14:02:33 Europe/Berlin", "2016-06-29T14:02:33+02:00"),
        ("20160629T140233Z", "2016-06-29T14:02:33Z"),
        ("2016-06-29T24:00:00Z", "2016-06-30T00:00:00Z"),
        ("2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"),
        ("Di, 01 Mär 2016 14:02:33 MEZ", "2016-03-01T14:02:33+01:00"),
        ("3. Oktober 2016, 14:02 Uhr MESZ", "2016-10-03T14:02:00+02:00"),
        ("03.10.2016 14.02 +0200", "2016-10-03T14:02:00+02:00"),
        ("mar, 15 nov 2016 14:02:33 +0100", "2016-11-15T14:02:33+01:00"),
        ("gio, 5 maggio 2016 14:02:33 +0200", "2016-05-05T14:02:33+02:00"),
        ("mardi 2 août 2016 à 14h02 CEST", "2016-08-02T14:02:00+02:00"),
        ("Seg, 24 Set 2018 19:42:40 -0300", "2018-09-24T19:42:40-03:00"),
        ("29 июня 2016 14:02 MSK", "2016-06-29T14:02:00+03:00"),
        ("6/29/2016 2:02:33 PM -0500", "2016-06-29T14:02:33-05:00"),
        ("2016년 6월 29일 오후 2:02:33 +0900", "2016-06-29T14:02:33+09:00"),
        ("2016. 6. 29. 오전 12시 02분 KST", "2016-06-29T00:02:00+09:00"),
        ("2016年6月29日 晚上8:02 +0800", "2016-06-29T20:02:00+08:00"),
        ("29/06/2016 2:02:33 CH +0700", "2016-06-29T14:02:33+07:00"),
        ("29/06/2016 2:02 μ.μ. EEST", "2016-06-29T14:02:00+03:00"),
        ("29 de junio de 2016, 2:02 p. m. CEST", "2016-06-29T14:02:00+02:00"),
        ("Wed, 29 Jun 2559 14:02:33 GMT", "2016-06-29T14:02:33Z"),
        ("2559-02-29T14:02:33+07:00", "2016-02-29T14:02:33+07:00"),
        ("1467208953", "2016-06-29T14:02:33Z"),
        ("1467208953250", "2016-06-29T14:02:33.250Z"),
    ],
)
def test_dates_as_publishers_write_them_are_exact(raw, meant):
    assert read_date(raw) == (instant(meant), Quality.EXACT)


@pytest.mark.parametrize(
    ("raw", "guess", "quality"),
    [
        ("2016-06-29T14:02:33", "2016-06-29T14:02:33Z", Quality.NO_ZONE),
        ("29 Jun 2016 02:02:33 PM", "2016-06-29T14:02:33Z", Quality.NO_ZONE),
        ("29 Jun 2016 14:02:33 IST", "2016-06-29T14:02:33Z", Quality.AMBIGUOUS_ZONE),
        ("29 Jun 2016 14:02:33 XYZT", "2016-06-29T14:02:33Z", Quality.AMBIGUOUS_ZONE),
        ("06/07/2016 14:02 GMT", "2016-06-07T14:02:00Z", Quality.AMBIGUOUS_DAY),
        ("2016/6/29", "2016-06-29T00:00:00Z", Quality.DATE_ONLY),
        ("2016-06-29+02:00", "2016-06-29T00:00:00Z", Quality.DATE_ONLY),
    ],
)
def test_doubtful_dates_give_a_guess_and_say_why(raw, guess, quality):
    assert read_date(raw) == (instant(guess), quality)


@pytest.mark.parametrize(
    "raw",
    ["soon", "2016", "31 Feb 2016", "0001-01-01T00:00:00Z", "2016-06-29T25:00:00Z", "9" * 5000],
)
def test_nonsense_is_unreadable(raw):
    assert read_date(raw) == (None, Quality.UNREADABLE)


@pytest.mark.parametrize(
    "raw",
    ["۱۳۹۵-۰۴-۰۹T۱۴:۰۲:۳۳Z", "1437-09-24T14:02:33Z", "1395/04/09 14:02", "23 Jun 5776 14:02 GMT"],
)
def test_a_year_of_another_calendar_is_no_date(raw):
    assert read_date(raw) == (None, Quality.UNREADABLE)


def test_the_targets_zone_settles_only_what_the_date_leaves_open():
    def read(zone):
        return read_date(f"29 Jun 2016 14:00 {zone}", "Asia/Shanghai").instant

    assert read("") == read("CST") == instant("2016-06-29T14:00+08:00")
    assert read("GMT") == instant("2016-06-29T14:00Z")


def test_an_hour_that_the_clocks_repeat_is_ambiguous():
    assert not read_date("2016-10-30 02:30", "Europe/Berlin").exact
    assert read_date("2016-10-30 03:30", "Europe/Berlin").exact
