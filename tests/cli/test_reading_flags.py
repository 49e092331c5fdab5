"""The flags for reading data, and commands as the shells of Windows pass them on."""

import argparse
import re
from pathlib import Path

import pytest

from pymark.cli import data_flags, flags, main

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def processed(tmp_path):
    def processed(text, line):
        (tmp_path / "data.csv").write_text(text)
        parser = argparse.ArgumentParser()
        data_flags.add_data_flags(parser)
        options = parser.parse_args([str(tmp_path / "data.csv"), *line.split()])
        return data_flags.processed_data(options)

    return processed


LOG = "site,year,visit,found\na,1,1,0\na,1,2,1\na,2,1,0\na,2,2,0\n"


def test_visits(processed):
    line = "--model Occupancy --id site,year --occasion visit --detected"
    assert processed(LOG, f"{line} found").frame["ch"].tolist() == ["01", "00"]
    frame = processed(LOG, f"{line} False --by-occasion found").frame
    assert (frame["ch"].tolist(), frame["found2"].tolist()) == (["11", "11"], [1, 0])


def test_fates(processed):
    line = "--id site,year --occasion visit --dead found --model"
    assert processed(LOG, f"{line} Known").frame["ch"].tolist() == ["11", "10"]
    assert processed(LOG, f"{line} Nest --nests").frame["Fate"].tolist() == [1, 0]


def test_reports_between_occasions(processed):
    log = "id,date,event,shot\na,2020-06-01,ring,0\na,2021-02-01,seen,0\na,2021-09-01,,1\n"
    line = "--period year --year-begins 6 --resighted event=seen --recovered shot --model Barker"
    log += "b,2021-06-01,ring,0\n"
    assert processed(log, line).frame["ch"].tolist() == ["1201", "0010"]


def test_counts_for_each_group(processed):
    data = processed("ch,M,F\n11,3,4\n10,5,0\n", "--freq M,F")
    assert data.study.group_labels == ("F", "M")
    assert data.histories.freq.tolist() == [3, 4, 5]


def test_single_quotes_that_cmd_passes_on(capsys):
    given = ["--formula", "'Phi=~time'", "--groups=''", "o'brien.csv", "'90s.csv"]
    assert flags.unquoted(given) == ["--formula", "Phi=~time", "--groups=", *given[3:]]
    with pytest.raises(SystemExit):
        main(["fit", "birds.csv", "--formula", "'Phi=~sex", "+", "time'"])
    assert "double quotes" in capsys.readouterr().err


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_the_manuals_commands_suit_every_shell(page):
    """cmd.exe knows no single quotes, comments or continued lines, and PowerShell 5 no &&."""
    text = page.read_text("utf-8")
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S)).splitlines()
    lines += re.findall(r"`((?:pymark |pip |python |nox |--[a-z])[^`\n]*)`", text)
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    assert [x for x in unquoted if re.search(r"['#$]|&&|\\$|^[A-Z_]+=|^export ", x)] == []
