"""What a supervisor meets on Windows and in Excel, simulated."""

import os
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import abm
from abm.io.excel_output import write_workbook

NAMES = ["=1+1", "007", "Société Générale", "Сбербанк", "#N/A", "1-2", "a_x0041_b"]


@pytest.fixture
def banks(write):
    return write("banks.csv", "bank,capital\n" + "".join(f"{name},{k + 1}\n" for k, name in enumerate(NAMES) if k != 4))


@pytest.mark.parametrize("locked", ["banks.csv", "rounds.csv", "summary.json"])
@pytest.mark.parametrize("can_be_moved", [False, True])
def test_a_locked_file_leaves_every_earlier_result_as_it_was(knockon, monkeypatch, locked, can_be_moved):
    knockon("run dominoes --out out")
    before, replace = {path: path.read_bytes() for path in Path("out").iterdir()}, os.replace

    def unless_locked(source, target):
        incoming = Path(target).name == locked and not Path(source).name.startswith("earlier")
        if incoming or (Path(source).name == locked and not can_be_moved):
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", unless_locked)
        error = knockon("run dominoes --lgd 0.1 --out out", status=1).stderr
    assert f"{Path('out', locked)} cannot be written" in error
    assert "close it" in error
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_xlsx_is_one_workbook_whose_names_come_back_as_they_went_in(knockon, banks):
    knockon("run --banks banks.csv --fail 007 --out out --format xlsx")
    assert sorted(path.name for path in Path("out").iterdir()) == ["cascade.png", "results.xlsx", "summary.json"]
    sheets = pd.read_excel("out/results.xlsx", None, engine="calamine", dtype={"bank": str})
    assert list(sheets) == ["banks", "rounds", "prices"]
    assert sheets["banks"]["bank"].tolist() == NAMES[:4] + NAMES[5:]
    assert sheets["banks"]["default_round"].fillna(-1).tolist() == [-1, 0, -1, -1, -1, -1]


def test_no_text_in_a_workbook_is_a_formula_a_number_or_an_error(tmp_path):
    with (tmp_path / "book.xlsx").open("wb") as file:
        write_workbook({"t": pd.DataFrame({"=name": [*NAMES, "bell\a"], "x": [float("inf")] + [0.5] * 7})}, file)
    names, figures = openpyxl.load_workbook(tmp_path / "book.xlsx")["t"].columns
    assert {cell.data_type for cell in names} == {"s"}
    assert [cell.value for cell in figures[:3]] == ["x", "inf", 0.5]


def test_a_table_that_no_sheet_holds_is_refused(tmp_path):
    with (tmp_path / "book.xlsx").open("wb") as file, pytest.raises(abm.InputError, match="1,048,576 rows"):
        write_workbook({"t": pd.DataFrame({"x": range(2**20)})}, file)


def test_redirected_output_is_utf8_whatever_the_code_page(banks):
    command = [sys.executable, "-m", "model_runs", "run", "--banks", banks]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert "Сбербанк" in done.stdout.decode()


@pytest.mark.parametrize("path", [r"data\banks.csv", r"data\new.csv", r"C:\Users\me.csv", r"data\q1.csv"])
def test_a_backslash_in_double_quotes_gets_a_hint(knockon, write, path):
    assert "single quotes" in knockon("run", write("s.toml", f'banks = "{path}"\n'), status=2).stderr


def test_a_locked_result_of_a_sweep_is_named(knockon, monkeypatch):
    line, replace = "sweep dominoes --axis lgd=0.5,1 --out out", Path.replace

    def unless_locked(source, target):
        if Path(target).name == "results.csv":
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_locked)
    error = knockon(line, status=1).stderr
    assert f"{Path('out', 'results.csv')} cannot be written" in error
    assert "close it" in error
    assert ".drafts" not in error
