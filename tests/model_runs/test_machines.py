"""Disks with no locks, and Windows, as far as another machine can stand in for them."""

import errno
import sys
from unittest import mock

import pytest

import abm
import model_runs
from model_runs.cli import main
from model_runs.sweeps import executors, folder
from visualization.app.tables.downloads import command_line


@pytest.mark.parametrize("error", [OSError(errno.ENOLCK, "No locks available"), NotImplementedError()])
def test_a_disk_with_no_locks_is_named_with_a_remedy(tmp_path, error):
    with mock.patch.object(folder.FileLock, "acquire", side_effect=error), pytest.raises(abm.InputError) as refusal:
        model_runs.sweep("dominoes", tmp_path / "shared", grid={"lgd": [0, 1]})
    assert f"{tmp_path / 'shared'} is on a disk that cannot lock" in str(refusal.value)
    assert "local disk" in str(refusal.value)


def test_on_windows_a_worker_waits_for_its_parent_and_leaves():
    with (
        mock.patch.object(sys, "platform", "win32"),
        mock.patch.object(executors.ctypes, "WinDLL", create=True) as library,
        mock.patch.object(executors.os, "_exit") as leave,
    ):
        library().OpenProcess.return_value = 44
        executors._leave_with(123)
    assert library().OpenProcess.call_args.args[2] == 123
    assert library().WaitForSingleObject.call_args.args[0].value == 44
    leave.assert_called_once()


def test_a_command_is_quoted_for_the_machines_own_shell():
    words = ["knockon", r"C:\work\mine.py:Calm", "R&D Bank=bail-in"]
    with mock.patch.object(sys, "platform", "win32"):
        assert command_line(words) == r'knockon C:\work\mine.py:Calm "R&D Bank=bail-in"'
    with mock.patch.object(sys, "platform", "linux"):
        assert command_line(words) == r"knockon 'C:\work\mine.py:Calm' 'R&D Bank=bail-in'"


def test_a_star_in_an_argument_is_not_expanded_on_windows():
    with mock.patch.object(main, "application") as application, mock.patch.object(main, "gc"):
        main.main()
    assert application().call_args.kwargs["windows_expand_args"] is False
