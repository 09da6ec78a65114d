"""The rows of the demo's table, from the values that each node reports in `/diagnostics`."""

from collections.abc import Callable

Values = dict[str, str]


def mpc_steps(values: Values) -> Values:
    """Return how many steps of each kind the MPC has taken."""
    prefix = "steps_"
    return {
        key.removeprefix(prefix): count for key, count in values.items() if key.startswith(prefix)
    }


def _predictor(values: Values) -> Values:
    if "coverage" not in values:
        return {}
    confidence = float(values["confidence"])
    coverage = [f"{float(each):.1%}" for each in values["coverage_by_step"].split()]
    return {
        "Method and region": f"{values['method']}, {values['region']}",
        "Predictions scored": values["scored"],
        f"Coverage of the {confidence:.0%} region, by step": " ".join(coverage),
        "Mean log score, recent": f"{float(values['mean_score']):.2f}",
        "Its guaranteed worst case": f"{float(values['score_lower_bound']):.2f}",
        "Upper bound on any guarantee": f"{float(values['score_upper_bound']):.2f}",
        "Time for a prediction": f"{1e3 * float(values['compute_time']):.2f} ms",
    }


def contact_rows(values: Values) -> Values:
    """Return what the predictor finds acting on the arm."""
    if "alarm_level" not in values:
        return {}
    link = values["touched_link"]
    return {
        "Contact": f"{float(values['external_force']):.0f} N at {link}" if link else "none",
        "Payload": f"{float(values['payload']):.2f} kg",
    }


def _simulator(values: Values) -> Values:
    if "real_time_factor" not in values:
        return {}
    return {
        "Simulated time over real time": f"{float(values['real_time_factor']):.2f}",
        "Episodes, and those that diverged": f"{values['episodes']}, {values['diverged']}",
    }


def _mpc(values: Values) -> Values:
    if "solve_time" not in values:
        return {}
    return {
        "Time for an MPC step": f"{1e3 * float(values['solve_time']):.1f} ms",
        "MPC steps": ", ".join(f"{count} {kind}" for kind, count in mpc_steps(values).items()),
    }


def _wall(values: Values) -> Values:
    if "wall_pressed_steps" not in values:
        return {}
    steps = f"{values['wall_pressed_steps']}, {values['wall_broken_steps']}"
    return {
        "Steps pressing on the wall, and beyond it": steps,
        "Mean clearance while pressing": f"{1e3 * float(values['wall_mean_clearance']):.1f} mm",
    }


SECTIONS: list[tuple[str, Callable[[Values], Values]]] = [
    ("drpp_predictor", _predictor),
    ("drpp_predictor", contact_rows),
    ("drpp_simulator", _simulator),
    ("drpp_mpc", _mpc),
    ("drpp_mpc", _wall),
]
"""Each part of the table, in order: a node, and the rows to make of its values."""
