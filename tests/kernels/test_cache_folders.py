"""The choice of the cache's folder, in a made-up home."""

import errno
import grp
import os
import pwd
import stat
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from psim.kernels import cache_folders
from psim.kernels.cache_folders import entry_name, read, write

NAME = entry_name("walk", "key")
AT_HOME = "home/.cache/psim/kernels"
ON_THE_NODE = f"tmp/psim-kernels-{os.getuid()}"


@pytest.fixture(autouse=True)
def node(tmp_path, monkeypatch):
    for name in ("home", "tmp", "scratch"):
        (tmp_path / name).mkdir(mode=0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    for name in ("PSIM_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)


def set_group(monkeypatch, name, *members):
    """Of the made-up home, and of its user, who is called ada."""
    monkeypatch.setattr(pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="ada", pw_gid=Path("home").stat().st_gid))
    monkeypatch.setattr(grp, "getgrgid", lambda _: SimpleNamespace(gr_name=name, gr_mem=members))


def where_it_goes():
    write(NAME, b"code")
    assert list(read(NAME)) == [b"code"]
    [entry] = Path().rglob("*.kernel*")
    return str(entry.parent)


def test_the_default_is_a_private_folder_at_home(caplog):
    assert where_it_goes() == AT_HOME and not caplog.text
    assert stat.S_IMODE(Path(AT_HOME).stat().st_mode) == 0o700


def test_the_variables_choose_the_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "scratch/cache"))
    assert where_it_goes() == "scratch/cache/psim/kernels"
    Path("scratch/cache/psim/kernels", NAME).unlink()
    monkeypatch.setenv("PSIM_CACHE_DIR", "mine")
    assert where_it_goes() == "mine"


def test_a_relative_cache_home_is_ignored(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", "scratch")
    assert where_it_goes() == AT_HOME


@pytest.mark.parametrize("mode", [0o775, 0o757])
@pytest.mark.parametrize("folder", ["home", "home/.cache", "home/.cache/psim", AT_HOME])
def test_a_folder_that_others_could_change_is_neither_read_nor_written(folder, mode, monkeypatch, caplog):
    set_group(monkeypatch, "staff")
    write(NAME, b"planted")
    Path(folder).chmod(mode)
    assert not list(read(NAME))
    write(NAME, b"code")
    assert Path(ON_THE_NODE, NAME).read_bytes() == b"code" and Path(AT_HOME, NAME).read_bytes() == b"planted"
    assert f"{folder} is open to other users" in caplog.text


@pytest.mark.parametrize(("members", "folder"), [([], AT_HOME), (["bob"], ON_THE_NODE)])
def test_a_group_of_the_user_alone_may_write_the_home(members, folder, monkeypatch):
    set_group(monkeypatch, "ada", *members)
    Path("home").chmod(0o775)
    assert where_it_goes() == folder


def test_the_folders_of_another_user_are_not_read(monkeypatch):
    write(NAME, b"planted")
    monkeypatch.setattr(os, "getuid", lambda user=os.getuid(): user + 1)  # noqa: B008
    assert not list(read(NAME))


@pytest.mark.parametrize(("mode", "folder"), [(0o755, "scratch/psim/kernels"), (0o777, ON_THE_NODE)])
def test_a_linked_cache_is_judged_where_it_leads(mode, folder, tmp_path):
    Path("scratch").chmod(mode)
    Path("home/.cache").symlink_to(tmp_path / "scratch")
    assert where_it_goes() == folder


def test_a_missing_home_is_not_made():
    Path("home").rmdir()
    assert where_it_goes() == ON_THE_NODE and not Path("home").exists()


def test_a_link_in_place_of_the_temporary_folder_is_refused(tmp_path, caplog):
    Path("home").rmdir()
    Path("scratch").chmod(0o700)
    Path(ON_THE_NODE).symlink_to(tmp_path / "scratch")
    write(NAME, b"code")
    assert not list(Path("scratch").iterdir()) and "compiled anew" in caplog.text


@pytest.mark.parametrize("code", [errno.EROFS, errno.EDQUOT])
def test_a_home_that_takes_no_more_is_still_read(code, monkeypatch, tmp_path, caplog):
    older, honest = entry_name("walk", "older"), Path.write_bytes
    write(older, b"older")

    def write_bytes(path, content):
        honest(path, content)
        if path.is_relative_to(tmp_path / "home"):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    write(NAME, b"code")
    assert [*read(older), *read(NAME)] == [b"older", b"code"]
    assert [path.name for path in Path(AT_HOME).iterdir()] == [older] and os.strerror(code) in caplog.text


def test_a_reader_among_writers_sees_whole_entries():
    contents = [bytes([writer]) * 200_000 for writer in range(4)]

    def work(content):
        for _ in range(20):
            write(NAME, content)
            [found] = read(NAME)
            assert found in contents

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, contents))


@pytest.mark.parametrize("is_chosen", [False, True])
def test_only_our_own_entries_that_were_used_longest_ago_are_pruned(is_chosen, monkeypatch):
    if is_chosen:
        monkeypatch.setenv("PSIM_CACHE_DIR", AT_HOME)
    monkeypatch.setattr(cache_folders, "MOST_BYTES", 35)
    names = [entry_name("walk", str(number)) for number in range(3)]
    for age, name in enumerate(["notes.kernel", *names]):
        write(name, bytes(10))
        os.utime(Path(AT_HOME, name), (age, age))
    list(read(names[0]))
    write(NAME, bytes(10))
    kept = {path.name for path in Path(AT_HOME).iterdir()}
    assert kept == {"notes.kernel", NAME, *names} - (set() if is_chosen else {names[1]})
