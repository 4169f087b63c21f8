"""Computers that lack something: a console, or a library."""

import os
import platform
import subprocess
import sys

import pytest

from rtsleep import RtsleepError
from rtsleep.system import libraries
from tests.commands import assert_refused, rtsleep
from tests.windows import only_windows


def python(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


@pytest.mark.parametrize(("arguments", "status"), [(["--version"], 0), (["score", "absent"], 2)])
def test_a_command_ends_well_with_no_standard_output(tmp_path, arguments, status):
    result = python(
        "import sys\nfrom rtsleep.cli import main\n"
        "sys.unraisablehook = lambda fault: open('fault', 'w').close()\n"
        f"sys.stdout = sys.stderr = None\nsys.argv[1:] = {arguments}\nmain()",
        cwd=tmp_path,
    )
    assert result.returncode == status
    assert not list(tmp_path.iterdir())


def test_a_liblsl_that_does_not_load_is_named_with_the_way_to_another(tmp_path):
    (tmp_path / "liblsl").write_text("for another processor")
    result = rtsleep("streams", env={**os.environ, "PYLSL_LIB": str(tmp_path / "liblsl")})
    assert_refused(result, "liblsl could not be loaded", "PYLSL_LIB")
    assert "reinstall" not in result.stderr


@pytest.mark.parametrize(("glibc", "cause"), [("2.31", "glibc 2.31"), ("2.35", "on armv7l")])
def test_an_old_glibc_or_the_processor_is_given_as_the_cause(monkeypatch, glibc, cause):
    monkeypatch.setattr(platform, "libc_ver", lambda: ("glibc", glibc))
    monkeypatch.setattr(platform, "machine", lambda: "armv7l")
    assert cause in libraries.liblsl_advice()


@only_windows
def test_a_missing_cpp_runtime_is_named(monkeypatch):
    libraries.require_windows_runtime()
    monkeypatch.setattr(libraries, "_WINDOWS_RUNTIME", "MSVCP000.dll")
    with pytest.raises(RtsleepError, match=r"Visual C\+\+ Redistributable"):
        libraries.require_windows_runtime()


def test_we_and_liblsl_find_the_same_config_when_home_is_set(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        config = tmp_path / variable / "lsl_api" / "lsl_api.cfg"
        config.parent.mkdir(parents=True)
        config.write_text(
            "[multicast]\nResolveScope = machine\nInterfaces = {127.0.0.1}\n"
            "ListenAddress = 127.0.0.1\n[ports]\nIPv6 = disable\n"
            f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {variable}\n"
        )
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.chdir(tmp_path)
    # Set within the process, since Wine hands none of its own a HOME. No stream is opened.
    result = python(
        f"import os\nos.environ['HOME'] = {str(tmp_path / 'HOME')!r}\n"
        f"os.environ['USERPROFILE'] = {str(tmp_path / 'USERPROFILE')!r}\n"
        "from rtsleep.live.transport.liblsl import lsl, own_config\n"
        "print(own_config().parents[1].name)\nlsl().protocol_version()"
    )
    assert result.stdout == "HOME\n", result.stderr
    assert "HOME/lsl_api/lsl_api.cfg" in result.stderr.replace("\\", "/")
