"""The HTML report: what it says, what it keeps back, and how it is written."""

import base64
import os
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import psmsurv as ps
from psmsurv.reporting import report_figures

MODEL = "treated ~ x1 + x2 + x3"


class Page(HTMLParser):
    """A report's elements, and the text of each section."""

    def __init__(self, path):
        super().__init__()
        self.html, self.elements, self._texts, self._section = path.read_text(encoding="utf-8"), [], {}, ""
        self.feed(self.html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "section":
            self._section = dict(attrs)["id"]

    def handle_data(self, data):
        self._texts.setdefault(self._section, []).append(data)

    def __getitem__(self, section):
        return " ".join(" ".join(self._texts[section]).split())


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write and parse a report. Drawing is most of the cost, so it is left out unless asked for."""

    def write(design, time="time", event="event", draw=False, methods=("ipw",), **options):
        if not draw:
            monkeypatch.setattr(report_figures, "_draw", lambda _, size, text: report_figures.Picture("", 1, text))
        return Page(ps.report(design, time, event, tmp_path / "report.html", methods=methods, **options))

    return write


def test_page_is_whole_self_contained_and_keeps_text_as_text(simulated, write):
    name, arm = "<script>alert(1)</script> {{ 7*7 }}", '"><img src=x> $é_{$'
    data = simulated.rename(columns={"x1": name}).assign(treated=simulated["treated"].map({0: "A&B", 1: arm}))
    design = ps.match(data, "treated", covariates=[name, "x2", "x3"], treated=arm)
    page, effect = write(design, draw=True), ps.hazard_ratio(design, "time", "event")

    assert f"{arm} vs A&B {effect.estimate:#.3g} {effect.ci[0]:#.3g} to {effect.ci[1]:#.3g}" in page["result"]
    assert name in page["table-one"] and name in page["methods"]
    assert f"psmsurv {ps.__version__}" in page["versions"] and f"pandas {pd.__version__}" in page["versions"]
    assert not {tag for tag, _ in page.elements} & {"script", "link", "a", "iframe", "svg", "object"}
    assert not re.search(r"https?:|url\(|@import", page.html)
    sources = [attributes["src"] for _, attributes in page.elements if "src" in attributes]
    assert len(sources) == 4
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_flow_accounts_for_every_patient(simulated, write):
    simulated.loc[:6, "x1"] = np.nan
    design = ps.pair(simulated, MODEL, missing="drop", trim=0.2)
    page, trimmed, pairs = write(design), design.trimmed["trimmed"], len(design.matches())
    left = design.trimmed["kept"] - pairs
    assert "Read 400 Left out: missing values 7 Entered the design 393" in page["patients"]
    assert trimmed.sum() > 0
    assert page["patients"].endswith(
        f"trimmed {trimmed.sum()} {trimmed['0']} {trimmed['1']} "
        f"Left out: unmatched {left.sum()} {left['0']} {left['1']} Analysed {2 * pairs} {pairs} {pairs}"
    )
    assert "Another 7 had a missing value" in page["methods"]


@pytest.mark.parametrize(
    ("build", "options", "said", "unsaid"),
    [
        (
            lambda data: ps.match(data, MODEL, m=2),
            {},
            ["the 2 nearest", "estimation of the score", "Efron's", "Student's t", "Nobody was trimmed", "Wang T"],
            ["Breslow", "bootstrap", "cluster", "Crump"],
        ),
        (
            lambda data: ps.match(data, MODEL, on="mahalanobis", estimand="ATT"),
            {"ties": "breslow", "level": 0.9},
            ["Mahalanobis", "weights as fixed", "90% intervals use the normal", "Breslow N", "(ATT)"],
            ["Efron", "Student", "Wang"],
        ),
        (
            lambda data: ps.match(data, MODEL),
            {"variance": ps.DoubleResampling(50, multipliers="multinomial", seed=3)},
            ["50 replicates of double resampling", "multinomial multipliers", "seed 3", "Adusumilli"],
            ["Student", "sandwich"],
        ),
        (
            lambda data: ps.pair(data, MODEL, ratio=2, exact="sex", seed=4),
            {"interval": "normal"},
            ["up to 2 controls", "caliper of 0.2", "exactly on sex", "seed 4", "within matched sets", "the normal"],
            ["with replacement", "Student"],
        ),
        (
            lambda data: ps.weight(data, MODEL, score="cbps", trim="optimal", cluster="site"),
            {"entry": "entry"},
            ["exact CBPS) for the ATE", "Imai", "optimal rule", "Crump", "25 clusters of site", "delayed entry"],
            ["logistic", "Yang S"],
        ),
        (
            lambda data: ps.weight(data, "treated ~ x1 + gappy", estimand="ATM", missing="indicator"),
            {"augment": "x2", "variance": ps.Bootstrap(5, seed=2)},
            ["missing values of gappy were kept", "on the arm and x2", "Tchetgen", "Breslow's", "5 bootstrap"],
            ["Efron", "sandwich"],
        ),
        (
            lambda data: ps.weight(data, "treated", score=data["true_score"], estimand="ATO"),
            {},
            ["supplied", "takes the scores as known", "overlap weights"],
            ["logistic", "Balance was"],
        ),
    ],
)
def test_methods_describe_what_ran(simulated, write, build, options, said, unsaid):
    row = np.arange(len(simulated))
    data = simulated.assign(sex=row % 2, site=row % 25, entry=simulated["time"] / 10, gappy=simulated["x2"][10:])
    page = write(build(data), **options)
    text = f"{page['methods']} {page['references']}"
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []
    cited = {int(number) for group in re.findall(r"\[([\d, ]+)\]", page["methods"]) for number in group.split(",")}
    assert cited == set(range(1, page.html.partition("<ol>")[2].count("<li>") + 1))


def test_three_arms_and_a_method_that_cannot_run(rotterdam, write):
    design = ps.weight(rotterdam, "size ~ age + nodes", estimand="ATO")
    page = write(design, "dtime", "death", draw=True, methods=["match-1", "ipw"])
    assert all(contrast in page["result"] for contrast in ("20-50 vs <=20", ">50 vs <=20", ">50 vs 20-50"))
    assert "multinomial logistic" in page["methods"] and "M = 1" not in page["methods"]
    assert "Matching compares two arms" in page["comparison"]
    assert sum(tag == "img" for tag, _ in page.elements) == 4


def test_parts_that_cannot_be_computed_say_why(simulated, write):
    page = write(ps.unadjusted(simulated, "treated"))
    assert "names no covariates" in page["table-one"]
    assert "no score" in page["overlap"] and "no score" in page["comparison"]
    assert "crude hazard ratio" in page["methods"] and "Propensity" not in page["methods"]
    assert "nothing was random" in page["versions"]


def test_competing_events(simulated, write):
    simulated["event"] *= 1 + np.arange(len(simulated)) % 2
    design = ps.weight(simulated, MODEL)
    page = write(design, competing=2)
    assert f"{ps.hazard_ratio(design, 'time', 'event', event_value=1).estimate:#.3g}" in page["result"]
    assert "Cumulative incidence" in page["curves"]
    assert "cause-specific" in page["methods"] and "Kaplan" not in page["methods"]


@pytest.mark.parametrize(("score", "estimand", "said"), [(1e-5, "ATE", "One patient has"), (1e-20, "ATO", "1 row")])
def test_no_patient_is_named_in_a_warning_or_a_failure(simulated, write, score, estimand, said):
    simulated.index = [f"MRN (no. {number})" for number in range(len(simulated))]
    simulated["event"] = simulated["event"].astype("category")
    simulated.loc[simulated["treated"].idxmax(), "true_score"] = score
    page = write(ps.weight(simulated, MODEL, score=simulated["true_score"], estimand=estimand))
    assert said in page["comparison"] and "has changed" not in page.html
    assert "MRN" not in page.html and "(index" not in page.html and "in row" not in page.html


def test_a_failure_leaves_the_old_report(simulated, write, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    design, old = ps.unadjusted(simulated, "treated"), tmp_path / "report.html"
    old.write_text("old")
    with pytest.raises(ps.PsmsurvError, match="Did you mean 'time'"):
        write(design, "tim")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(ps.PsmsurvError, match="No space left"):
        write(design)
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "old"


@pytest.mark.parametrize(("name", "said"), [("", "is a folder"), ("a.pdf", "end in .html"), ("x/a.html", "no folder")])
def test_bad_paths_are_refused(simulated, tmp_path, name, said):
    with pytest.raises(ps.PsmsurvError, match=said):
        ps.report(ps.unadjusted(simulated, "treated"), "time", "event", tmp_path / name)
    assert not list(tmp_path.iterdir())
