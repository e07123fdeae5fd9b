"""report.html and the log of `vamjax fit`. A stored fit stands in for the search."""

import base64
import dataclasses
import html
import json
import os
import re
import shutil
import signal
import subprocess
import time
import warnings
from html.parser import HTMLParser
from pathlib import Path

import pytest

import vamjax as vj
from vamjax._cases.equations import Equations
from vamjax._cases.markup import tag
from vamjax._cases.reports import files_of_a_fit
from vamjax._cli.terminal import logged, showing_warnings
from vamjax._core.errors import warn
from vamjax._core.parameters import AbstractParameters, parameter

STORED = Path(__file__).parents[1] / "stored"
MARKUP = "</title></pre><script>document.title='ran'</script><img src=x> $\\frac$ & \"co\""
CASE = f"""
version = 1
title = {json.dumps(MARKUP)}

[model]
type = "Breakage"
rate = {{ start = "0.05 / min" }}
fragments = "PowerLaw"

[[data]]
name = {json.dumps(MARKUP)}
file = "a&b.csv"
conditions = {{ "fragments.exponent" = -1.25 }}
"""


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(markup)

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, key):
        return [attributes[key] for _, attributes in self.tags if key in attributes]


@pytest.fixture
def report(cli, examples, tmp_path, monkeypatch):
    """Run the command on so many cases, of which the last fits best."""
    stored = vj.Fit.load(STORED / "fit-v2.json")
    squares = iter([2 * stored.sum_of_squares, stored.sum_of_squares])

    def fit(**_):
        predictions = {MARKUP: list(stored.predictions.values())[-1]}
        changes = {"predictions": predictions, "warnings": [f"Mind {MARKUP}"]}
        return dataclasses.replace(stored, sum_of_squares=next(squares), **changes)

    def intervals(self, method):
        warn("The intervals are rough.")
        return dict.fromkeys(self.estimates, (0.125, 1.75))

    monkeypatch.setattr(vj, "fit", fit)
    monkeypatch.setattr(vj.Fit, "intervals", intervals)
    shutil.copy(examples / "nacl" / "trial1.csv", tmp_path / "a&b.csv")

    def run(*names):
        for name in names:
            (tmp_path / name).write_text(CASE, "utf-8")
        code, _, err = cli("fit", *names, "--out", "out")
        assert code == 0
        assert "warning: The intervals are rough." in err
        return tmp_path / "out" / "report.html"

    return run


def test_the_report_is_complete_stands_alone_and_keeps_text_as_text(report, examples):
    path = report("case.toml")
    page = Page(path.read_text("utf-8"))
    for expected in [
        f"Mind {MARKUP}",
        "The intervals are rough.",
        "0.125 to 1.75",
        "Correlations",
        "∂n(x)/∂t = ∬ β(x | y; z) K(y, z)",
        "a&b.csv",
        *vj.read(examples / "nacl" / "trial1.csv").notes,
        "fragments.exponent−1.25",
        CASE,
        f"vamjax {vj.__version__}",
    ]:
        assert expected in page.text
    assert not {name for name, _ in page.tags} & {"script", "link", "iframe"}
    assert {link[1:] for link in page.values("href")} <= set(page.values("id"))
    pictures = [base64.b64decode(s.split("image/png;base64,")[1]) for s in page.values("src")]
    assert pictures == [path.with_name(name).read_bytes() for name in ("fit.png", "residuals.png")]


def test_several_cases_share_one_report_with_the_best_first(report):
    page = Page(report("worse.toml", "better.toml").read_text("utf-8"))
    assert page.text.index("ΔQAIC") < page.text.index("better.toml") < page.text.index("worse.toml")
    assert len(page.values("src")) == 4
    assert len(set(page.values("id"))) == len(page.values("id"))


def test_overwrite_removes_the_earlier_fits_but_not_copies_of_them(report):
    out = report("a.toml", "b.toml").parent
    shutil.copy(out / "a-fit.json", out / "best-fit.json")
    assert set(files_of_a_fit(out)) == {path.name for path in out.iterdir()} - {"best-fit.json"}


@pytest.mark.parametrize("moment", ["search", "intervals", "within a library"])
def test_an_interrupted_fit_keeps_its_best_point_and_the_earlier_fit(
    report, cli, monkeypatch, tmp_path, moment
):
    stored = vj.Fit.load(STORED / "fit-v2.json")
    best = dataclasses.replace(stored, interrupted=moment == "search")

    def intervals(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if moment == "intervals":
                raise
            raise ImportError from None

    monkeypatch.setattr(vj, "fit", lambda **_: best)
    monkeypatch.setattr(vj.Fit, "intervals", intervals)
    (tmp_path / "case.toml").write_text(CASE, "utf-8")
    (out := tmp_path / "out").mkdir()
    (out / "fit.json").write_text("finished")
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    code, _, err = cli("fit", "case.toml", "--out", out, "--overwrite")
    signal.signal(signal.SIGINT, usual)
    assert code == 130 and "interrupted.json" in err
    assert {path.name for path in out.iterdir()} == {"fit.json", "interrupted.json"}
    assert (out / "fit.json").read_text() == "finished"
    assert vj.Fit.load(out / "interrupted.json").estimates == stored.estimates


def test_the_messages_of_other_libraries_stay_out_of_sight(capsys):
    with showing_warnings([]):
        warnings.simplefilter("always")
        for text in ("Glyph 1 missing from font(s)", "Glyph 2 missing from font(s)", "Collapsed"):
            warnings.warn(text, stacklevel=1)
    assert capsys.readouterr().err.splitlines() == [
        "warning: The plots' font lacks some characters in your names, which show as boxes there."
    ]


class Attrition(AbstractParameters):
    """Wear of <edges>: S = speed x^power, for crystals.

    Attributes:
        speed: The tip speed u. Measure it.
    """

    speed: float = parameter("m/s")
    power: float = parameter(default=0.5)

    def __call__(self, x):
        return self.speed * x**self.power


def test_a_model_is_written_out_from_its_own_classes_and_functions():
    def leak(x):
        """Through the seal."""

    class Undocumented(vj.kernels.Constant):
        pass

    model = vj.Process(
        {
            "wear": vj.Breakage(Attrition(2.5e-7), vj.fragments.Parabolic()),
            "loss": vj.Removal(leak, factor=vj.Formula("2 * c")),
            "merge": vj.Aggregation(Undocumented(3.0) + vj.kernels.Sum(4.0)),
        },
        {"c": vj.State(1.5, vj.Formula("-c / 60"))},
        units={"c": "kg/m^3"},
    )
    estimates = {"wear.rate.speed": 2.5e-7, "merge.kernel.terms.1.rate": 4.0, "c": 1.5}
    markup = tag("div", Equations(estimates, si=True).of_model(model))
    assert '<p class="equation">β = 12 x (1 − x / y) / y²</p>' in markup
    assert '<p class="equation">K = rate</p>' not in markup  # a subclass may have other physics
    for expected in [
        "Attrition · Wear of <edges>: S = speed x^power, for crystals.",
        "speed2.5×10⁻⁷ m/s fitted The tip speed upower0.5 ",
        "leak · Through the seal.",
        "factor2 * c",
        "Undocumented rate3 m³/s",
        "rate4 1/s fitted",
        "dc/dt = -c / 60from 1.5 kg/m³ fitted",
    ]:
        assert expected.replace(" ", "") in Page(markup).text.replace(" ", "")


def test_a_class_of_ones_own_may_declare_its_equations():
    class Declared(Attrition):
        equation = "S = u x^power; u = speed"

    markup = tag("div", Equations({}, si=True).of(Declared(1.0), "rate"))
    assert re.findall('"equation">(.*?)</p>', markup) == ["S = u x<sup>power</sup>", "u = speed"]


def test_a_log_gets_the_latest_news_now_and_then(capsys):
    log, deadline = "", time.monotonic() + 30
    with logged("Fitting", first_pause=0.02) as say:
        for i in range(10_000):
            say(f"Iteration {i}")
        while "Iteration 9999" not in log and time.monotonic() < deadline:
            time.sleep(0.01)
            log += capsys.readouterr().err
    assert " s: Iteration 0\n" in log
    assert re.fullmatch(r"Fitting\n(  \d+ s: .*\n){0,9}  \d+ s: Iteration 9999\n(.*9999\n)*", log)


# The report allows no script, so a page around it takes the measurements.
PROBE = """<!doctype html><pre id="found"></pre><script>
function look(frame) {
  const page = frame.contentDocument, root = page.documentElement;
  found.textContent += JSON.stringify({
    title: page.title,
    heading: page.querySelector("h1").innerText,
    scripts: page.scripts.length,
    pictures: [...page.images].map(image => image.naturalWidth > 500 && image.width > 200),
    overflow: root.scrollWidth - root.clientWidth,
    warning: frame.contentWindow.getComputedStyle(page.querySelector(".warnings")).borderLeftWidth,
  }) + "\\n";
}
</script>"""


@pytest.mark.study
def test_the_report_in_a_browser_on_a_desk_and_on_a_phone(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("no chromium is on PATH")
    markup = report("case.toml").read_text("utf-8")
    frames = [tag("iframe", srcdoc=markup, width=w, onload="look(this)") for w in ("1200", "380")]
    (probe := tmp_path / "probe.html").write_text(PROBE + "".join(frames), "utf-8-sig")
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    unwanted = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags += [f"--disable-{feature}" for feature in unwanted]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", probe.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    lines = html.unescape(re.search('"found">(.*?)</pre>', shown.stdout, re.DOTALL)[1]).splitlines()
    expected = {"title": MARKUP, "heading": MARKUP, "scripts": 0, "pictures": [True, True]}
    assert list(map(json.loads, lines)) == [expected | {"overflow": 0, "warning": "4px"}] * 2
