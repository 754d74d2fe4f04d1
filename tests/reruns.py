"""Follows a page's messages to its server, to know when the script run that an action asked for is over."""

from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg


class Reruns:
    """`asked` counts the runs that the page has asked for, and `last` is the newest request. A timer's are left out."""

    def __init__(self, page):
        self.asked, self.last = 0, None
        self._wanted, self._has_begun = None, False
        page.on("websocket", self._follow)

    @property
    def is_busy(self):
        return self._wanted is not None

    def _follow(self, socket):
        self._wanted = None
        socket.on("framesent", self._sent)
        socket.on("framereceived", self._received)

    def _sent(self, frame):
        message = BackMsg.FromString(frame)
        if message.HasField("rerun_script") and not message.rerun_script.is_auto_rerun:
            self.asked += 1
            self.last = message.rerun_script
            self._wanted, self._has_begun = message.rerun_script, False

    def _received(self, frame):
        message = ForwardMsg.FromString(frame)
        if self._wanted is None:
            return
        if message.HasField("new_session"):
            fragments = message.metadata.run.fragment_ids
            self._has_begun |= not fragments or self._wanted.fragment_id in fragments
        elif message.HasField("script_finished") and self._has_begun:
            is_cut_off = message.script_finished == ForwardMsg.FINISHED_EARLY_FOR_RERUN
            self._wanted = self._wanted if is_cut_off else None
