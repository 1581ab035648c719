"""A comparison's rows are those of the separate calls."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import psmsurv as ps
from psmsurv.reporting import methods
from psmsurv.scores.logit import Logit

MODEL = "hormon ~ age + meno + size + grade + nodes + pgr + er + chemo"
DATA = ps.datasets.rotterdam()
OUTCOME = ("dtime", "death")


@pytest.fixture(scope="module")
def comparison():
    return ps.compare(DATA, MODEL, *OUTCOME)


def test_rows_equal_the_separate_calls(comparison):
    designs = {
        "unadjusted": ps.unadjusted(DATA, "hormon"),
        "match-1": ps.match(DATA, MODEL),
        "match-5": ps.match(DATA, MODEL, m=5),
        "match-covariates": ps.match(DATA, MODEL, on="covariates"),
        "pair": ps.pair(DATA, MODEL),
        "ipw": ps.weight(DATA, MODEL),
        "matching-weights": ps.weight(DATA, MODEL, estimand="ATM"),
        "overlap-weights": ps.weight(DATA, MODEL, estimand="ATO"),
    }
    for name, design in designs.items():
        row, effect = comparison.table.loc[name], ps.hazard_ratio(design, *OUTCOME)
        gap = ps.balance(design, terms=MODEL.split("~")[1]).table["smd_after"].max()
        found = row[["estimate", "lower", "upper", "effective_size", "largest_smd"]].tolist()
        assert found == pytest.approx([effect.estimate, *effect.ci, design.effective_size.sum(), gap])
        assert row["variance"] == effect.variance
    assert comparison.table.loc["aipw", "coef"] == pytest.approx(-0.325974, abs=1e-6)
    assert comparison.table.loc["aipw", "variance"] == "bootstrap (200)"


def test_card_and_plots(comparison):
    assert max(map(len, repr(comparison).splitlines())) <= 100
    labels = comparison.plot(Figure().subplots()).get_yticklabels()
    assert [label.get_text() for label in labels] == comparison.table["label"].tolist()
    assert len(comparison.plot(Figure().subplots(), kind="love").get_legend().get_texts()) == 8


def test_one_fit_and_one_warning_serve_all(monkeypatch):
    fits, fit = [], Logit.fit
    monkeypatch.setattr(Logit, "fit", lambda self, cohort: fits.append(1) or fit(self, cohort))
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        found = ps.compare(DATA, MODEL, *OUTCOME, methods=["match-1", "ipw", "overlap-weights"])
    texts = [str(warning.message) for warning in raised if "still differ" in str(warning.message)]
    assert len(fits) == 1 and len(texts) == 1
    assert texts[0].startswith("Matching, M = 1; IPW: ") and texts[0] in found.notes


def test_every_row_has_the_same_patients():
    data = DATA.assign(dtime=DATA["dtime"].mask(DATA.index < 30), er=DATA["er"].mask(DATA.index > 2950))
    found = ps.compare(data, MODEL, *OUTCOME, methods=["unadjusted", "ipw"], missing="drop", trim=0.05)
    design = ps.weight(data.dropna(), MODEL, trim=0.05)
    crude = ps.unadjusted(design.to_frame(), "hormon")
    assert found.table["coef"].tolist() == pytest.approx([ps.hazard_ratio(d, *OUTCOME).coef for d in (crude, design)])
    assert sum(note.startswith("All methods: Trimmed") for note in found.notes) == 1


def test_cbps_is_fitted_for_each_target():
    found = ps.compare(DATA, MODEL, *OUTCOME, score="cbps", methods=["ipw", "pair", "overlap-weights"])
    designs = (
        ps.weight(DATA, MODEL, score="cbps"),
        ps.pair(DATA, MODEL, score="cbps"),
        ps.weight(DATA, MODEL, estimand="ATO"),
    )
    assert found.table["coef"].tolist() == pytest.approx([ps.hazard_ratio(d, *OUTCOME).coef for d in designs])
    assert "use the logistic one" in found.notes[-1]


def test_three_arms_fail_only_the_matching():
    found = ps.compare(DATA, "size ~ age + meno + grade + nodes", *OUTCOME, methods=["match-1", "overlap-weights"])
    assert found.table.loc["match-1", "failure"].str.contains("two arms").all()
    assert found.table.loc["overlap-weights", "coef"].tolist()[:2] == pytest.approx([0.22659944, 0.58807396], abs=1e-6)
    assert len(found.plot(Figure().subplots()).get_yticklabels()) == 4


def test_failures_stay_in_their_rows():
    data = DATA.assign(hormon=np.where(DATA["hormon"] == 1, "B", "A"), exit=DATA["age"] + DATA["dtime"] / 365.25)
    table = ps.compare(data, MODEL, "exit", "death", entry="age", methods=["pair", "aipw", "overlap-weights"]).table
    assert "treated=" in table.loc["pair", "failure"] and "entry=" in table.loc["aipw", "failure"]
    assert table.loc["overlap-weights", "coef"] == pytest.approx(-0.07196647, abs=1e-7)
    assert "none" in repr(ps.compare(data, MODEL, *OUTCOME, methods="pair"))


def test_slow_methods_wait_to_be_named(monkeypatch):
    monkeypatch.setattr(methods, "_MOST_ROWS_TO_BOOTSTRAP", 100)
    monkeypatch.setattr(methods, "_MOST_ROWS_TO_SEARCH", 100)
    table = ps.compare(DATA, MODEL, *OUTCOME).table
    assert list(table.index[table["failure"].str.contains("methods=")]) == ["match-covariates", "aipw"]
    assert ps.compare(DATA, MODEL, *OUTCOME, methods="match-covariates").table["estimate"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "dtim"}, "Did you mean 'dtime'"),
        ({"event": "grade", "model": "hormon ~ age"}, "event_value="),
        ({"data": DATA.assign(death=DATA["death"] * (1 - DATA["hormon"]))}, "no events"),
        ({"methods": ["iptw"]}, "'ipw'"),
        ({"methods": []}, "empty"),
        ({"level": 95}, "level="),
        ({"ties": "exact"}, "ties="),
        ({"seed": -1}, "seed="),
    ],
)
def test_common_bad_input_raises(options, message):
    with pytest.raises(ps.PsmsurvError, match=message):
        ps.compare(**{"data": DATA, "model": MODEL, "time": "dtime", "event": "death"} | options)
