"""The two moments at which a newer request can overtake input. In a browser they last only milliseconds."""

from streamlit.proto.WidgetStates_pb2 import WidgetState, WidgetStates
from streamlit.runtime.scriptrunner_utils.exceptions import RerunException
from streamlit.runtime.scriptrunner_utils.script_requests import RerunData, ScriptRequests
from streamlit.runtime.state import SafeSessionState, SessionState

from scheduler.web.server.queued_input import keep_queued_input


def fields(**values):
    return WidgetStates(widgets=[WidgetState(id=name, double_value=value) for name, value in values.items()])


def test_merged_requests_keep_the_newest_value_of_every_field():
    keep_queued_input()
    requests = ScriptRequests()
    for sent in (fields(buffer=3, limit=1), fields(limit=600), fields()):
        requests.request_rerun(RerunData(widget_states=sent))
    assert requests.on_scriptrunner_ready().rerun_data.widget_states == fields(buffer=3, limit=600)


def test_a_run_stores_its_input_though_a_newer_request_is_waiting(monkeypatch):
    def give_way():
        raise RerunException(RerunData())

    keep_queued_input()
    stored = []
    monkeypatch.setattr(SessionState, "set_widgets_from_proto", lambda _, sent: stored.append(sent))
    SafeSessionState(SessionState(), give_way).on_script_will_rerun(fields(limit=600))
    assert stored == [fields(limit=600)]
