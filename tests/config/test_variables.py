import base64

import pytest

from monitor.config import load_database
from monitor.config.variables import variables_for

SECRET = "Zq81xv-0aK93hT"


def basic(credentials):
    return (("Authorization", "Basic " + base64.b64encode(credentials.encode()).decode()),)


def test_variables_fill_any_value_and_cannot_change_the_structure(config):
    loaded = config(
        """
        budget: ${N}
        tick: ${UNSET:-3s}
        targets:
          - name: ${NAME} $${NAME} $$ $NAME
            url: http://a/
        """,
        N="7\n",
        NAME="a: [b] # ${N}",
    )
    assert (loaded.budget, loaded.tick) == (7, 3)
    assert loaded.targets[0].name == "a: [b] # ${N} ${NAME} $$ $NAME"


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ("${UNSET}", "the environment variable UNSET is not set"),
        ("${EMPTY}", "the environment variable EMPTY is empty"),
        ("${A B}", "`${` starts ${NAME}"),
        ("${file:absent}", "the secret file absent: cannot be read"),
    ],
)
def test_a_reference_that_cannot_be_filled_is_one_problem(problems, reference, cause):
    (problem,) = problems(f"targets:\n  - url: http://a/\n    timeout: {reference}", EMPTY="")
    assert problem.startswith(f"monitor.yml:3: {cause}")


def test_a_secret_file_is_read_beside_the_config_and_watched(config, write):
    path = write("secrets/token", SECRET + "\r\n")
    loaded = config("targets: [{url: 'http://a/', bearer_token: '${file:secrets/token}'}]")
    assert loaded.targets[0].access.headers == (("Authorization", f"Bearer {SECRET}"),)
    assert loaded.targets[0].secrets == (SECRET,)
    assert path in loaded.files


@pytest.mark.parametrize(
    ("url", "keys"),
    [
        ("https://me:p%40ss%2F%C3%A9@a.example/", ""),
        ("https://me:${PW}@a.example/", ""),
        ("https://${BOTH}@a.example/", ""),
        ("https://a.example/", "basic_auth: {username: me, password: '${PW}'}"),
    ],
)
def test_credentials_become_a_header(target, url, keys):
    loaded = target(keys, url, "bearer_token: default", PW="p@ss/é", BOTH="me:p@ss/é")
    assert loaded.access.headers == basic("me:p@ss/é")
    assert loaded.url == loaded.name == "https://a.example/"
    assert loaded.scrub("p@ss/é p%40ss%2F%C3%A9") == "*** ***"


@pytest.mark.parametrize(
    "keys",
    [
        "url: 'http://u:p@a/', bearer_token: t",
        "url: 'http://a/', bearer_token: t, headers: {authorization: x}",
    ],
)
def test_two_credentials_are_refused(problems, keys):
    assert "give only one of" in problems(f"targets: [{{{keys}}}]")[0]


@pytest.mark.parametrize(
    "keys", ["headers: {A: '${V}'}", "bearer_token: '${V}'", "user_agent: '${V}'"]
)
def test_a_header_cannot_inject_a_line(problems, keys):
    (problem,) = problems(f"targets: [{{url: 'http://a/', {keys}}}]", V="a\r\nX-Evil: 1")
    assert "line break" in problem


@pytest.mark.parametrize(
    ("url", "value", "shown", "scrubbed"),
    [
        ("http://h:${V}/feed", "8080", "http://h:8080/feed", False),
        ("${V}/feed", "https://host-93.example:81", "https://host-93.example:81/feed", False),
        ("${V}/feed", "https://h/blog/news", "https://h/blog/news/feed", False),
        ("http://h/${V}.atom", "kubernetes", "http://h/kubernetes.atom", False),
        ("http://h/${V}/feed", "blue-green-red", "http://h/***/feed", False),
        ("http://h/${V}/feed", SECRET, "http://h/***/feed", True),
        ("http://h/?a=${V}&b=1", SECRET, "http://h/?a=***&b=1", True),
        ("${V}", f"https://h/p/{SECRET}/feed", "https://h/***", True),
        ("http://h/${TOKEN}", "swordfish", "http://h/***", True),
        ("http://h/${TOKEN}", "the", "http://h/***", False),
        (f"http://h/?api_key={SECRET}", SECRET, "http://h/?api_key=***", True),
    ],
)
def test_only_secrets_are_masked_and_scrubbed(target, url, value, shown, scrubbed):
    loaded = target(url=url, V=value, TOKEN=value)
    assert loaded.name == loaded.shown_url == shown
    assert (loaded.scrub(value) != value) == scrubbed


def test_a_variable_fills_a_parameter_whole(target):
    loaded = target(url="http://h/?k=${KEY}", KEY="ab+c&d#e f")
    assert loaded.url == "http://h/?k=ab%2Bc%26d%23e%20f"
    assert loaded.scrub(loaded.url + " ab+c&d#e f") == "http://h/?k=*** ***"


def test_urls_that_differ_only_in_a_secret_get_stable_names(config):
    urls = ["http://h/?token=${A}", "http://h/?token=${B}", "http://h/?token=literal"]
    before = [target.name for target in config(f"targets: {urls}", A="1", B="2").targets]
    after = [target.name for target in config(f"targets: {urls[::-1]}", A="3", B="4").targets]
    assert len(set(before)) == 3
    assert after == before[::-1]


@pytest.mark.parametrize(
    "text",
    [
        "budget: ${V}",
        "tick: ${V}",
        "policy: ${V}",
        "listen: ${V}",
        "database: mysql://u:SECRET@h/d",
        "database: postgres://u:SECRET",
        "token: *SECRET",
        "token: !SECRET",
        'token: "SECRET',
        "defaults: {basic_auth: {username: u, password:SECRET}}",
        "defaults: {basic_auth: {username: u, password: a,SECRET}}",
        "defaults: {proxy: 'ftp://u:SECRET@h'}",
        "defaults: {headers: 'Authorization: SECRET'}",
        "defaults: {headers: {Authorization Bearer SECRET}}",
        "defaults: {timezone: '${TOKEN}'}",
        "defaults: {group: '${TOKEN}'}",
        "targets: ['htp://u:SECRET@h/']",
        "targets: ['http://h/?key=SECRET', 'http://h/?key=SECRET']",
        "targets: [{'http://h/SECRET': }]",
        "notify: ['ntfy://SECRET']",
        "notify: [{apprise: SECRET}]",
        "notify: [{webhook: 'http://h/', secret: whsec_SECRET}]",
    ],
)
def test_no_error_quotes_a_secret(problems, text):
    lines = problems(text.replace("SECRET", SECRET) + "\ninclude: []", V=SECRET, TOKEN=SECRET)
    assert SECRET not in str(lines)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("A=b", "b"),
        ("  A = b c#d $E 'f'  ", "b c#d $E 'f'"),
        ("A='b \\ \"c\"\nD=e'", 'b \\ "c"\nD=e'),
        ('A="b \\"c\\" \\$d \\e"', 'b "c" $d \\e'),
        ("A=b\\\nc\\\\d", "bc\\d"),
        ("A=old\r\nA=new\r", "new"),
        ("A=", ""),
    ],
)
def test_the_file_is_read_as_systemd_reads_it(write, line, value):
    path = write("environment", f"# B=1\n; C=2\nnonsense\n{line}\n")
    assert variables_for(path.with_name("monitor.yml"), {}) == {"A": value}


def test_it_fills_only_what_the_real_environment_lacks(config, write):
    write("environment", "N=7\nT=1s")
    loaded = config("budget: ${N}\ntick: ${T}\ntargets: []", T="2s")
    assert (loaded.budget, loaded.tick) == (7, 2)


def test_commands_find_the_services_database_in_it(write):
    path = write("environment", "MONITOR_DATABASE=postgres://h/d").with_name("monitor.yml")
    assert load_database(path, {}) == "postgresql://h/d"


def test_a_byte_that_is_not_utf8_costs_only_the_value_that_has_it(tmp_path):
    (tmp_path / "environment").write_bytes("# clé\nA=b\nC=café\n".encode("latin-1"))
    assert variables_for(tmp_path / "monitor.yml", {}) == {"A": "b"}


def test_a_folder_of_that_name_is_ignored(config, write):
    write("environment/pyvenv.cfg", "")
    assert config("targets: []").targets == ()
