import pytest

from monitor.config import load_database
from monitor.config.variables import variables_for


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
