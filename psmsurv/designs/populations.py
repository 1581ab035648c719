"""Each estimand's target population."""

from psmsurv.data.arms import Arms

_POPULATIONS = {
    "ATE": "all patients",
    "ATO": "patients who could well have had any arm",
    "ATM": "patients who could be matched one to one",
    "ATEN": "patients weighted by how uncertain their arm was",
}


def target_arm(arms: Arms, estimand: str) -> int | None:
    """The arm that the ATT or the ATC is about. The controls are the first arm that is not the treated one."""
    if estimand not in ("ATT", "ATC"):
        return None
    treated = arms.require_treated(f"The {estimand}")
    return treated if estimand == "ATT" else int(treated == 0)


def describe_population(arms: Arms, estimand: str, limited: str = "") -> str:
    arm = target_arm(arms, estimand)
    who = _POPULATIONS[estimand] if arm is None else f"patients with {arms.name(arm)}"
    return f"{who}{limited} ({estimand})"
