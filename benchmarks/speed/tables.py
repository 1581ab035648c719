"""The benchmark's results as the tables in the manual."""

from benchmarks.pages import markdown_table, replace_blocks

MILLION = 1_000_000
SIZES = [(10_000, 20), (100_000, 20), (MILLION, 20), (10 * MILLION, 20), (100_000, 200)]
PYTHON_STACK = "statsmodels + scikit-learn + lifelines"
PEERS = [
    PYTHON_STACK,
    "glm + Matching + coxph",
    "MatchIt + coxph",
    "glm + weighted coxph, robust",
    "glm + weighted coxph, not robust",
]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def seconds(result: dict | None, cap: float) -> float:
    """The warm time where there is one, and the cap for a job that passed it."""
    return cap if result is None else result["warm"] or result["cold"]


class _Results:
    def __init__(self, results: dict) -> None:
        self.jobs, self.cap, self.start_up = results["jobs"], results["cap"], results["start-up"]

    def get(self, job: str, rows: int, columns: int = 20) -> dict | None:
        return self.jobs.get(f"{job}|{rows}|{columns}")

    def seconds(self, job: str, rows: int, columns: int = 20) -> float:
        return seconds(self.get(job, rows, columns), self.cap)

    def extra_memory(self, job: str, rows: int, columns: int = 20) -> float:
        result = self.get(job, rows, columns)
        return result["peak_mb"] - result["before_mb"]

    def routes(self) -> str:
        lines = []
        for size in SIZES:
            for job in ("psmsurv", *PEERS):
                if f"{job}|{size[0]}|{size[1]}" not in self.jobs:
                    continue
                result, ratio = self.get(job, *size), self.seconds(job, *size) / self.seconds("psmsurv", *size)
                cells = [f"over {self.cap:g}", "", f"over {_figure(ratio)}", ""]
                if result is not None:
                    warm = "" if result["warm"] is None else _figure(result["warm"])
                    cells = [_figure(result["cold"]), warm, _figure(ratio), f"{self.extra_memory(job, *size):,.0f}"]
                lines.append([f"{size[0]:,} × {size[1]}" * (job == "psmsurv"), job, *cells])
        return markdown_table(
            ["Cohort", "Route", "Cold (s)", "Warm (s)", "Times psmsurv's", "Extra memory (MB)"], lines
        )

    def targets(self) -> str:
        t, start = self.seconds, self.start_up
        small, medium, main = 10_000, 100_000, t("psmsurv", MILLION)
        logit = min(t("statsmodels Logit", small), t("statsmodels Logit, one thread", small))
        floor = min(t("floor", MILLION), t("floor, one thread", MILLION))
        one, two = "double resampling, one core", "double resampling, two cores"
        r_routes = [t(peer, medium) for peer in PEERS[1:] if f"{peer}|{medium}|20" in self.jobs]
        largest = 10 * MILLION
        checks = [
            ("100,000 rows: the Python stack over psmsurv", t(PYTHON_STACK, medium) / t("psmsurv", medium), "≥", 200),
            *(
                [("100,000 rows: the fastest R route over psmsurv", min(r_routes) / t("psmsurv", medium), "≥", 1)]
                if r_routes
                else []
            ),
            ("1 million rows: over the floor of one X'X and two argsorts", main / floor, "≤", 5),
            ("10 million rows: over 1 million", t("psmsurv", largest) / main, "≤", 13),
            (
                "10 million rows: extra memory over the frame's",
                self.extra_memory("psmsurv", largest) / self.get("psmsurv", largest)["frame_mb"],
                "≤",
                2,
            ),
            (
                "1 million rows: four binary covariates over four continuous",
                t("tied scores", MILLION, 4) / t("psmsurv", MILLION, 4),
                "≤",
                1,
            ),
            ("1 million rows: IPW over matching", t("IPW", MILLION) / main, "≤", 1),
            ("1 million rows: pairs over matching", t("pairs", MILLION) / main, "≤", 2),
            (
                "100,000 rows: one AIPW estimate over matching",
                t("AIPW estimate", medium) / t("psmsurv", medium),
                "≤",
                10,
            ),
            (
                "1 million rows: curves over the hazard ratio, from the frame",
                t("matching and curves", MILLION) / main,
                "≤",
                10,
            ),
            (
                "The same, from a design already in use",
                t("curves alone", MILLION) / t("hazard ratio alone", MILLION),
                "≤",
                10,
            ),
            (
                "1 million rows: curves, the whole process's peak (MB)",
                self.get("matching and curves", MILLION)["peak_mb"],
                "≤",
                2000,
            ),
            ("10,000 rows: exact CBPS over a statsmodels Logit", t("exact CBPS", small) / logit, "≤", 3),
            (
                "10,000 rows: over-identified CBPS over a statsmodels Logit",
                t("over-identified CBPS", small) / logit,
                "≤",
                30,
            ),
            (
                "10,000 rows: 1,000 double resamples on one core over a statsmodels Logit",
                t(one, small) / logit,
                "≤",
                100,
            ),
            ("10,000 rows: double resampling, one core over two", t(one, small) / t(two, small), "≥", 1.6),
            ("100,000 rows: double resampling, one core over two", t(one, medium) / t(two, medium), "≥", 1.6),
            (
                "For comparison, independent loops: one core over two",
                t("loops, one core", small) / t("loops, two cores", small),
                "",
                None,
            ),
            ("100,000 rows: 1,000 double resamples on one core (s)", t(one, medium), "≤", 60),
            (
                "`import psmsurv` over importing pandas and scipy.special",
                start["import psmsurv"] / start["import pandas, scipy.special"],
                "≤",
                1.5,
            ),
            (
                "The same, with `match` and `hazard_ratio` loaded",
                start["load match and hazard_ratio"] / start["import pandas, scipy.special"],
                "",
                None,
            ),
            ("Compiling in the first run (s)", start["first run"] - start["later run"], "≤", 15),
            (
                "Functions compiled in a later run",
                start["later run, compiled files"] - start["first run, compiled files"],
                "≤",
                0,
            ),
        ]
        lines = []
        for name, value, side, target in checks:
            met = "" if target is None else "yes" if (value <= target if side == "≤" else value >= target) else "**no**"
            lines.append([name, _figure(value), "" if target is None else f"{side} {target:,}", met])
        return markdown_table(["Measure", "Result", "Target", "Met"], lines)


def write_page(results: dict) -> None:
    tables = _Results(results)
    replace_blocks(
        "speed.md", {"machine": results["machine"] + ".", "routes": tables.routes(), "targets": tables.targets()}
    )
