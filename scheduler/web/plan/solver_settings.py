"""The form for a run's settings. Values last while a case is open, and come back from its plan after a reload."""

from typing import Any

import streamlit as st

from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.case import Case
from scheduler.model.settings import LIMITS, PAPER_ITERATIONS, PAPER_POPULATION, PAPER_ROUNDS, USUAL_VARIATION, Settings
from scheduler.planning.sweep import RUN_PRICES
from scheduler.web import session

OBJECTIVE_LABELS = {
    "cycle-time": "Shortest cycle time",
    "priority": "Hot lots first (cycle time × priority)",
    "tardiness": "Meet due times, then cycle time",
}
WHEN_LATE_LABELS = {
    None: "Ask; in a replan or breakdown, re-clean or hold",
    "repeat": "Repeat the step before it",
    "hold": "Hold the lot for an engineer",
    "run": "Run the lot as soon as possible",
}
TIMING_LABELS = {"kernel": "The compiled kernel", "lp": "The LP, as the paper does (slow)"}
FIELD_PIXELS = 185
PRESETS: dict[str, dict[str, int | None]] = {
    "Automatic": dict.fromkeys(["population", "iterations", "local_search"]),
    "Quick": {"population": 30, "iterations": 30, "local_search": 20},
    "Paper": {"population": PAPER_POPULATION, "iterations": PAPER_ITERATIONS, "local_search": PAPER_ROUNDS},
}


def settings_form(case: Case) -> Settings:
    run, case_id = session.current_run(), session.url_ids().get("case")
    shown = run.settings if run else Settings(variation=USUAL_VARIATION)
    if run and st.session_state.get("settings-of") != case_id:
        st.session_state.update(shown.chosen)  # or another case's margins would replace this one's
    st.session_state["settings-of"] = case_id
    for name, value in shown.chosen.items():
        st.session_state.setdefault(name, value)
    st.session_state.update(st.session_state.pop("adopted", {}))

    _goal_fields(case)
    _dbsa_fields()
    with st.expander("Algorithm and seed", icon=":material/tune:"):
        _algorithm_fields()
    chosen = {name: st.session_state[name] for name in shown.chosen}
    return Settings(**{name: value for name, value in chosen.items() if value is not None and name != "set_aside"})


def _goal_fields(case: Case) -> None:
    with st.container(horizontal=True):
        _choice("Goal", "objective", OBJECTIVE_LABELS)
        hint = "Empty: up to 10 s, or all its iterations for DBSA as published."
        _number("Time limit (s)", "time_limit", 5.0, placeholder="Automatic", help=hint)
    with st.container(horizontal=True):
        _number(
            "Safety buffer (min)", "safety_buffer", 5.0, help="Keeps this margin on every QTL that has room for it."
        )
        hint = "The standard deviation of a batch's duration. Margins are sized to the delay that it can cause."
        _number("Durations vary by (%)", "variation", 1.0, help=hint)
        if any(rule.min_wafers for rule in case.rules.values()):
            hint = "A batch runs below its minimum only where that saves more lot-minutes than this."
            _number("A short run costs (min)", "short_run_cost", 1000.0, help=hint)
    with st.container(horizontal=True):
        _choice("If a QTL cannot be held", "when_late", WHEN_LATE_LABELS)
        st.selectbox(
            "Fewer furnace runs",
            sorted({*RUN_PRICES, st.session_state.run_cost}),
            format_func=lambda price: f"At a price of {price:g}" if price else "Only if free",
            key="run_cost",
            persist_state="session",
            width=FIELD_PIXELS,
            help="The price of a minute of tool time, in minutes of one lot's cycle time. What-if can sweep it.",
        )


def _dbsa_fields() -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**DBSA parameters**", width="stretch")
        for preset, values in PRESETS.items():
            hint = " × ".join(map(str, values.values())) if all(values.values()) else "Fitted to the case and the time"
            st.button(f"{preset} preset", type="tertiary", help=hint, on_click=st.session_state.update, args=[values])
    with st.container(horizontal=True):
        _number("Population", "population", 10, placeholder="Automatic")
        _number("Iterations", "iterations", 10, placeholder="Automatic")
        _number("Local-search rounds", "local_search", 5, placeholder="Automatic")


def _algorithm_fields() -> None:
    with st.container(horizontal=True):
        _choice("Algorithm", "algorithm", {name: each.label for name, each in ALGORITHMS.items()})
        _number("Seed", "seed", 1)
    with st.container(horizontal=True):
        _choice("Time candidates with", "timing", TIMING_LABELS)
        hint = "With no time limit, a seed then repeats DBSA+ exactly."
        _number("Work budget (moves)", "moves", 1_000_000, placeholder="None", help=hint)
    st.toggle("Regroup individuals that break a QTL", key="regrouping", persist_state="session")


def adopt_settings(values: dict[str, int]) -> None:
    """Put these into the form when it is next shown."""
    st.session_state.adopted = values


def _choice(label: str, name: str, labels: dict[Any, str]) -> None:
    options: dict[str, Any] = {"placeholder": labels.get(None), "persist_state": "session"}
    st.selectbox(label, list(labels), format_func=labels.__getitem__, key=name, width=2 * FIELD_PIXELS + 15, **options)


def _number(label: str, name: str, step: float, **options: Any) -> None:
    least, most = (type(step)(min(limit, 2**53 - 1)) for limit in LIMITS[name])  # a browser's largest integer
    shape = "%g" if isinstance(step, float) else "%d"
    st.number_input(
        label, least, most, None, step, shape, key=name, persist_state="session", width=FIELD_PIXELS, **options
    )
