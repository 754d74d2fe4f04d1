"""Building a scenario and comparing it with its base."""

import re
from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from scheduler.analysis.comparison import TRIALS, Comparison, side_by_side
from scheduler.analysis.differences import lot_shifts
from scheduler.analysis.questions import questions
from scheduler.analysis.verdict import verdict_of
from scheduler.model.errors import InputError
from scheduler.model.settings import Settings
from scheduler.model.wording import counted
from scheduler.planning.changes import Change, apply_changes
from scheduler.planning.sweep import removal
from scheduler.reading.case_inputs import Inputs
from scheduler.reports.plots.gantt import paired_gantt
from scheduler.reports.plots.whatif import shift_chart
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart, live_chart
from scheduler.web.parts.manage import rename_and_delete
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import distinct, table
from scheduler.web.plan.headline_row import change_in_risk
from scheduler.web.plan.plan_chart import MOST_OPEN_ROWS, plan_picture
from scheduler.web.plan.report_download import report_maker
from scheduler.web.runs import show_run_state
from scheduler.web.what_if.change_forms import change_form
from scheduler.workspace.codec import Json, encode_inputs
from scheduler.workspace.records import WHAT_IF, Run, SavedCase, Scenario
from scheduler.workspace.store import EditConflictError

NEW = "New scenario"
TRIAL_SECONDS = 4.0


def trial_settings(base: Run, runs: int, key: str) -> Settings:
    hint = f"There are {runs} runs, each on one core. Longer runs make small effects easier to see."
    seconds = st.number_input(
        "Seconds per run", 0.5, 600.0, TRIAL_SECONDS, 1.0, "%g", key=key, help=hint, persist_state="session", width=160
    )
    return base.settings.searching_for(seconds)


def base_request(base: Run) -> Json:
    return {"base": base.stored_result, "base_inputs": encode_inputs(base.inputs)}


def scenario_panel(case: SavedCase, base: Run) -> None:
    store = session.workspace().store
    scenarios = {scenario.id: scenario for scenario in store.scenarios(case.id)}
    _questions(case, base)
    answer = st.container()
    linked = st.query_params.get("scenario")  # so that a reload shows the same one
    usual = linked if linked in scenarios else next(reversed(scenarios), NEW)
    chosen = st.session_state.setdefault(f"scenario-{case.id}", usual)
    options = [*scenarios, NEW]
    names = distinct({key: scenario.name for key, scenario in scenarios.items()} | {NEW: NEW})
    with st.container(horizontal=True, vertical_alignment="bottom"):
        index = options.index(chosen if chosen in options else NEW)
        chosen = st.selectbox(
            "Scenario", options, index, names.__getitem__, key=f"pick-{chosen}-{[*names.values()]}", width=420
        )
        scenario = scenarios.get(chosen)
        if scenario:
            rename_and_delete("scenarios", scenario.id, scenario.name, "Its runs stay under Saved.")
    if chosen != st.session_state[f"scenario-{case.id}"]:
        st.session_state[f"scenario-{case.id}"] = chosen
        st.rerun()
    if scenario and linked != scenario.id:
        st.query_params["scenario"] = scenario.id
    with st.container(border=True):
        inputs = _edit_changes(case, base, scenario)
    what_ifs = [run for summary in store.runs(case.id) if summary.kind == WHAT_IF and (run := store.run(summary.id))]
    latest = {
        key: min(
            (run for run in what_ifs if run.request["changes"] == each.changes),
            key=lambda run: not run.compares_with(base),
            default=None,
        )
        for key, each in scenarios.items()
    }
    is_shown = False
    if scenario and scenario.changes and inputs:
        is_shown = _solve_and_show(case, base, scenario, inputs, latest[scenario.id], answer)
    compared = [run.comparison for run in latest.values() if run and run.comparison and run.compares_with(base)]
    if len(compared) > 1:
        st.subheader("All scenarios", anchor=False)
        shown = latest[scenario.id] if scenario and is_shown else None
        table(side_by_side(compared, shown.comparison if shown else None))
        st.caption("Each change is against the base as it was solved beside that scenario.")
    if not is_shown and base.result:
        st.subheader("The base plan", anchor=False)
        plan_picture(base.result, "base")


def _questions(case: SavedCase, base: Run) -> None:
    with st.container(horizontal=True):
        for question, change in questions(base.result).items() if base.result else ():
            action_button(plain(question), partial(_ask, case, base, change), icon=":material/bolt:")


def _ask(case: SavedCase, base: Run, change: Change) -> None:
    store, (inputs, (sentence,)) = session.workspace().store, _apply(base.inputs, change)
    known = (each for each in store.scenarios(case.id) if each.changes == [change])
    scenario = next(known, None) or store.add_scenario(case.id, sentence, [change])
    st.session_state[f"scenario-{case.id}"] = scenario.id
    _submit(case, base, scenario, inputs, base.settings.searching_for(TRIAL_SECONDS))


def _submit(case: SavedCase, base: Run, scenario: Scenario, inputs: Inputs, settings: Settings) -> None:
    workspace = session.workspace()
    for other in workspace.store.runs(case.id):
        if other.kind == WHAT_IF and other.active and other.total is not None:
            workspace.runner.stop(other.id)  # it has its first answer, and the planner has moved on
    session.submit_run(
        case, scenario.name, WHAT_IF, settings, base_request(base) | {"changes": scenario.changes}, inputs
    )


def _edit_changes(case: SavedCase, base: Run, scenario: Scenario | None) -> Inputs | None:
    """Lists the scenario's changes, with a form to add more. Returns its inputs, or None if they no longer fit."""
    changes = scenario.changes if scenario else []
    inputs, fits, sentences = base.inputs, True, []
    for change in changes:
        try:
            inputs, (sentence,) = _apply(inputs, change)
        except InputError as error:
            fits, sentence = False, str(error)
        sentences.append(sentence)

    def save(new_changes: list[Change], new_sentences: list[str]) -> None:
        own_name = scenario.name if scenario and not _is_named_after(scenario.name, sentences) else ""
        _save(case, scenario, new_changes, own_name or _name_for(new_sentences))

    def remove(index: int) -> None:
        save(changes[:index] + changes[index + 1 :], sentences[:index] + sentences[index + 1 :])

    def add(change: Change) -> None:
        if change["kind"] == "remove_tool" and base.result:
            change = removal(base.result, change["tool"])
        save([*changes, change], [*sentences, *_apply(inputs, change)[1]])

    for index, sentence in enumerate(sentences):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**{index + 1}.** {plain(sentence)}")
            # The key holds the revision, so a click on a list that someone else has since changed does nothing.
            key = f"remove-{scenario.id}-{scenario.revision}-{index}" if scenario else ""
            action_button("Remove", partial(remove, index), key, type="tertiary")
    now = max(inputs.case.now, (base.result and base.result.now) or 0.0)
    change_form(inputs.case, now, "Add the change", add)
    return inputs if fits else None


def _name_for(sentences: list[str]) -> str:
    more = f"; and {len(sentences) - 2} more" if len(sentences) > 2 else ""
    return "; ".join(sentences[:2]) + more or "No change yet"


def _is_named_after(name: str, sentences: list[str]) -> bool:
    """Whether the name was generated from these sentences, and not typed by the planner. It may end in a number."""
    ours = {_name_for(sentences), *sentences}
    return name in ours or re.sub(r" \(\d+\)$", "", name) in ours


@st.cache_resource(max_entries=32, show_spinner=False, hash_funcs={Inputs: lambda inputs: inputs.fingerprint})
def _apply(inputs: Inputs, change: Change) -> tuple[Inputs, list[str]]:
    return apply_changes(inputs, [change])


def _save(case: SavedCase, scenario: Scenario | None, changes: list[Change], name: str) -> None:
    store = session.workspace().store
    try:
        if scenario:
            store.update_scenario(scenario, changes, name)
        else:
            st.session_state[f"scenario-{case.id}"] = store.add_scenario(case.id, name, changes).id
    except EditConflictError:
        session.tell("warning", "Someone else changed this scenario at the same moment. Look at it, and try again.")


def _solve_and_show(
    case: SavedCase, base: Run, scenario: Scenario, inputs: Inputs, run: Run | None, answer: DeltaGenerator
) -> bool:
    """Draws the Compare button and the run's outcome, and returns whether a comparison is shown or under way.

    The verdict goes into `answer`, above the form.
    """
    with st.container(horizontal=True, vertical_alignment="bottom"):
        settings = trial_settings(base, 2 * TRIALS, "what-if-seconds")
        compare = partial(_submit, case, base, scenario, inputs, settings)
        action_button("Compare with the base", compare, type="primary", disabled=bool(run and run.active))
    if run is None or warn_of_other_base(run, base):
        return False
    show_what_if(run, answer)
    return run.active or run.comparison is not None


def warn_of_other_base(run: Run, base: Run) -> bool:
    if stale := not run.compares_with(base):
        st.warning(
            f"The last {run.kind} started from another base than the present one. Run it again.",
            icon=":material/history:",
        )
    return stale


def show_what_if(run: Run, answer: DeltaGenerator | None = None) -> None:
    with answer or st.container():
        place = st.container()  # always there: a click on Stop is lost if the button moves meanwhile
        if run.comparison:
            first_look = "First answer: " if len(run.comparison.base_trials) == 1 else ""
            verdict = verdict_of(run.comparison)
            place.caption(f"What if: {plain(run.comparison.name)}")
            place.subheader(first_look + plain(verdict.answer), anchor=False)
            base, scenario = run.comparison.base, run.comparison.scenario
            risk = "" if run.active else change_in_risk(f"base of {run.id}", base, run.id, scenario)
            place.markdown(plain(f"{risk} {verdict.details}".strip()))
        show_run_state(run)
    if run.comparison:
        _show_comparison(run, run.comparison)


def _open_plan(run: Run) -> None:
    session.select(run.case_id, run.id)
    session.go_to("schedule")


def _show_comparison(run: Run, comparison: Comparison) -> None:
    base, scenario = comparison.base, comparison.scenario
    shifts = lot_shifts(base.case, base.schedule, scenario.case, scenario.schedule)
    figures, lots = st.columns([5, 4], gap="large")
    with figures:
        st.table(comparison.figures(), hide_index=True)
        st.caption(
            f"Each side is the best of {counted(len(comparison.base_trials), 'run')} of equal length, "
            "which also go on from the other side's best plan. So the base can differ from the plan on Schedule. "
            "Search noise is how much such runs differ by luck alone."
        )
        with st.container(horizontal=True):
            st.download_button(
                "Download the report", report_maker(run), "report.html", icon=":material/download:", on_click="ignore"
            )
            action_button("Open the scenario's plan", partial(_open_plan, run))
    with lots:
        later, sooner = (shifts["Later by (h)"] > 0).sum(), (shifts["Later by (h)"] < 0).sum()
        st.markdown(f"**{counted(later, 'lot')} done later, {sooner:,} sooner**")
        chart(shift_chart(shifts), "shifts", "The lots that gain and lose most")
        st.caption("Even two equally good plans order some lots differently. Trust the totals more than one lot.")
    groups = list(dict.fromkeys(tool.group for side in (base, scenario) for tool in side.case.tools))
    changed = [tool.group for tool in scenario.case.tools if base.case.tool_named.get(tool.name) != tool] or groups
    usual = changed[:1] if len(scenario.case.tools) > MOST_OPEN_ROWS else []
    shown = st.multiselect(
        "Tool groups", groups, usual, placeholder="All tool groups", label_visibility="collapsed", width=420
    )
    live_chart(
        paired_gantt(base, scenario, shown), "paired-gantt", "Each tool's batches in the base and in the scenario"
    )
    with st.expander("Every lot"):
        table(shifts)
