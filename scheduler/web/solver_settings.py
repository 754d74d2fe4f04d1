"""The form for a run's settings. Values last for the session, and come back from the current run after a reload."""

from dataclasses import asdict
from typing import Any

import streamlit as st

from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.settings import LIMITS, PAPER_ITERATIONS, Settings
from scheduler.web import session
from scheduler.workspace.records import PLAN

OBJECTIVE_LABELS = {
    "cycle-time": "Shortest cycle time",
    "priority": "Hot lots first (cycle time × priority)",
    "tardiness": "Meet due times, then cycle time",
}
PRESETS = {
    "Quick": {"population": 30, "iterations": 30, "local_search": 20},
    "Paper": {"population": 100, "iterations": PAPER_ITERATIONS, "local_search": 40},
}


def settings_form() -> Settings:
    run = session.current_run()
    for name, value in asdict(run.settings if run and run.kind == PLAN else Settings()).items():
        st.session_state.setdefault(name, value)
    st.session_state.update(st.session_state.pop("adopted", {}))

    with st.container(horizontal=True):
        _choice("Goal", "objective", OBJECTIVE_LABELS)
        _number(
            "Time limit (s)",
            "time_limit",
            5.0,
            placeholder="Automatic",
            help="Empty: 10 s, or all its iterations for DBSA as published.",
        )
        _number(
            "Safety buffer (min)", "safety_buffer", 5.0, help="Keeps this margin on every QTL that has room for it."
        )
    with st.expander("Solver settings", icon=":material/tune:"):
        with st.container(horizontal=True):
            _choice("Algorithm", "algorithm", {name: each.label for name, each in ALGORITHMS.items()})
            _number("Seed", "seed", 1)
            _number(
                "Work budget (moves)",
                "moves",
                1_000_000,
                placeholder="None",
                help="With no time limit, a seed then repeats DBSA+ exactly.",
            )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            _number("Population", "population", 10)
            _number("Iterations", "iterations", 10, placeholder="Automatic")
            _number("Local-search rounds", "local_search", 5)
            for preset, values in PRESETS.items():
                hint = " × ".join(map(str, values.values()))
                st.button(f"{preset} preset", help=hint, on_click=st.session_state.update, args=[values])
        with st.container(horizontal=True, vertical_alignment="bottom"):
            _choice(
                "Time candidates with",
                "timing",
                {"kernel": "The compiled kernel", "lp": "The LP, as the paper does (slow)"},
            )
            st.toggle("Regroup individuals that break a QTL", key="regrouping", persist_state="session")
    chosen = {name: st.session_state[name] for name in asdict(Settings())}
    return Settings(**{name: value for name, value in chosen.items() if value is not None and name != "set_aside"})


def adopt_settings(values: dict[str, int]) -> None:
    """Put these into the form when it is next shown."""
    st.session_state.adopted = values


def _choice(label: str, name: str, labels: dict[str, str]) -> None:
    st.selectbox(label, list(labels), format_func=labels.__getitem__, key=name, persist_state="session", width=330)


def _number(label: str, name: str, step: float, **options: Any) -> None:
    least, most = (type(step)(min(limit, 2**53 - 1)) for limit in LIMITS[name])  # a browser's largest integer
    shape = "%g" if isinstance(step, float) else "%d"
    st.number_input(label, least, most, None, step, shape, key=name, persist_state="session", width=170, **options)
