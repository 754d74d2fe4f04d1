"""Plotly charts on a page, and what the planner does to their bars."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
import streamlit as st

from scheduler.web.parts.actions import whole

Action = dict[str, Any]  # the bar's `ident` and the axis's `range`; after a drag also its `row` and shift in `minutes`
SCRIPT = Path(__file__).with_name("chart_hands.js").read_text("utf-8")


def chart(figure: go.Figure, key: str, description: str) -> None:
    config = {"displaylogo": False, "showSendToCloud": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
    st.plotly_chart(figure, key=key, config=config, alt=description)


def live_chart(
    figure: go.Figure,
    key: str,
    description: str,
    on_action: Callable[[Action], None] = lambda _: None,
    draggable: bool = False,
) -> None:
    """A chart whose time axis stays in view, and whose bars can be clicked."""

    def act() -> None:
        if action := st.session_state[f"{key}-hands"].get("action"):
            on_action(action)

    with st.container(key=f"{key}-frame", gap=None):
        chart(figure, key, description)
        hands = st.components.v2.component("chart_hands", js=SCRIPT)
        hands(key=f"{key}-hands", data={"chart": f"{key}-frame", "draggable": draggable}, on_action_change=whole(act))
