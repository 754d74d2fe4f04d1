"""Counts the report's lots that are planned, and those left out for each reason. Each count opens its list."""

from collections.abc import Mapping, Sequence

import pandas as pd
import streamlit as st

from scheduler.model.case import Case
from scheduler.model.wording import PLANNED, accounted_lots, moment_text
from scheduler.web.parts.widgets import table


def lot_accounts(case: Case, key: str, set_aside: Sequence[str] = (), reasons: Mapping[str, str] | None = None) -> None:
    found = accounted_lots(case, set_aside)
    if list(found) == [PLANNED]:
        return
    why = {each.lot: each.reason for each in case.left_out} | dict(reasons or {})
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.markdown(f"**{sum(map(len, found.values())):,} in the report:**", width="content")
        for kind, lots in found.items():
            box = st.popover(f"{len(lots):,} {kind}", key=f"account-{key}-{kind}", on_change="rerun")
            if box.open:
                with box:
                    table(_planned(case) if kind == PLANNED else _with_reasons(lots, why), width=760)


def _planned(case: Case) -> pd.DataFrame:
    rows = [
        (
            lot.name,
            str(lot.steps[0].number),
            lot.steps[0].recipe,
            "Running" if lot.running else moment_text(case, lot.arrival),
        )
        for lot in case.lots
    ]
    return pd.DataFrame(rows, columns=["Lot", "First step here", "Recipe", "Here from"])


def _with_reasons(lots: list[str], why: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame({"Lot": lots, "Reason": [why.get(lot, "On hold.") for lot in lots]})
