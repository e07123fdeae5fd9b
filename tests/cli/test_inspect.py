import dataclasses
import json
import os
import shlex
import subprocess
import sys

import pytest

from vamjax._readers.hints import Hints

MADE_UP = "time (min),sieve (um),retained (g)\n" + "".join(
    f"{time},400,0\n{time},200,50\n{time},100,30\n{time},pan,20\n" for time in (0, 5, 10, 15)
)


@pytest.fixture
def sieves(tmp_path):
    (tmp_path / "sieves.csv").write_text(MADE_UP)
    return tmp_path / "sieves.csv"


def test_plain_words_and_a_table(cli, sieves):
    code, out, err = cli("inspect", sieves)
    assert (code, err) == (0, "")
    for expected in ("lower edges", "by mass", "D50 (µm)", "D[3,2] (µm)", "D[4,3] (µm)", "A dash"):
        assert expected in out


def test_json_with_hints_as_flags(cli, sieves):
    hints = ["--size-unit", "mm", "--time_zero", "5 min", "--window", "0", "end"]
    code, out, _ = cli("inspect", sieves, "--json", *hints, "--exclude", "4 min", "6 min")
    report = json.loads(out)
    assert (code, report["basis"]) == (0, "mass")
    assert [sample["time_s"] for sample in report["samples"]] == [0, 600]
    first = report["samples"][0]
    assert first["d10_m"] is None  # it lies in the pan
    assert (first["d50_m"], first["d90_m"]) == pytest.approx((0.2, 0.2 * 2**0.8))


def test_a_mistake_is_a_message(cli, sieves):
    code, out, err = cli("inspect", sieves, "--dilution", "twice")
    assert (code, out) == (2, "")
    assert err.startswith("error: dilution cannot be 'twice'")


def test_a_refusal_gives_whole_commands(cli, tmp_path):
    rows = "".join(f"{t},1,25\n{t},2,50\n{t},4,25\n" for t in (0, 5, 9))
    (tmp_path / "my run.csv").write_text(f"time (min),size (um),volume (%)\n{rows}")
    code, _, err = cli("inspect", "my run.csv", "--json", "--exclude", "4 min", "6 min")
    commands = [shlex.split(line) for line in err.splitlines() if "vamjax inspect" in line]
    reports = [json.loads(cli(*command[1:])[1])["samples"] for command in commands]
    assert code == 2
    assert [len(samples) for samples in reports] == [2, 2, 2]
    assert [1e6 * s[0]["d50_m"] for s in reports] == pytest.approx([8**0.5, 2**0.5, 2])


def test_names_stay_text(cli, tmp_path):
    names = ["[bold]a[/bold]", r"$\nonsense$", "\x1b[31m../b", "_c"]
    rows = "".join(f"{name},{size},10\n" for name in names for size in (1, 2, 4))
    (tmp_path / "named.csv").write_text(f"sample,sieve (um),retained (g)\n{rows}")
    code, out, _ = cli("inspect", "named.csv", "--plot", "look.svg")
    assert code == 0
    assert names[0] in out and "\x1b" not in out
    assert "nonsense" in (tmp_path / "look.svg").read_text()
    assert {path.name for path in tmp_path.iterdir()} == {"named.csv", "look.svg"}
    assert "already exists" in cli("inspect", "named.csv", "--plot", "look.svg")[2]


@pytest.fixture
def medians(tmp_path):
    (tmp_path / "medians.csv").write_text("t (min),Dv50 (um),d32 (um),pH\n0,90,60,7\n5,70,,7\n")
    return tmp_path / "medians.csv"


def test_summaries(cli, medians):
    code, out, err = cli("inspect", medians)
    assert (code, err) == (0, "")
    assert all(text in out for text in ("by volume", "'pH'", "D50 (µm)", "D[3,2] (µm)"))
    report = json.loads(cli("inspect", medians, "--json")[1])
    assert (report["basis"], report["times_s"]) == ("volume", [0, 300])
    assert report["statistics_m"]["D[3,2]"] == [pytest.approx(60e-6), None]


def test_a_doubtful_heading_gives_whole_commands(cli, tmp_path):
    (tmp_path / "spray.csv").write_text("t (s),D10 (um),D32 (um)\n0,9,20\n5,7,15\n")
    err = cli("inspect", "spray.csv", "--json")[2]
    commands = [shlex.split(line) for line in err.splitlines() if "vamjax inspect" in line]
    reports = [json.loads(cli(*command[1:])[1]) for command in commands]
    assert {next(iter(report["statistics_m"])) for report in reports} == {"D10", "D[1,0]"}


@pytest.mark.parametrize("kind", ["sieves", "medians"])
def test_no_jax_is_loaded(kind, request, tmp_path):
    path = request.getfixturevalue(kind)
    script = (
        "import sys, vamjax, vamjax._cli; vamjax.read(sys.argv[2]);"
        "sys.exit(vamjax._cli.main(sys.argv[1:]) or 'jax' in sys.modules)"
    )
    command = [sys.executable, "-c", script, "inspect", path, "--plot", tmp_path / "a.png"]
    assert subprocess.run(command, capture_output=True).returncode == 0


def test_the_manual_lists_every_hint(examples):
    manual = (examples.parent / "docs" / "measured-files.md").read_text(encoding="utf-8")
    assert [f.name for f in dataclasses.fields(Hints) if f"| `{f.name}` |" not in manual] == []


def test_a_terminal_without_unicode_still_gets_the_report(tmp_path):
    sheet = tmp_path / "sieves.csv"
    sheet.write_text("Sieve (µm),Mass retained (g)\n500,0\n250,3\n125,2\nPan,1\n", "utf-8")
    report = subprocess.check_output(
        [sys.executable, "-m", "vamjax", "inspect", sheet],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert rb"D50 (\xb5m)" in report
