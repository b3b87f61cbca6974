"""The S7 link."""

from cellctl.links.polled.port import PolledPort
from cellctl.links.s7.session import connected
from cellctl.links.s7.settings import S7Connection


class S7Port(PolledPort[S7Connection]):
    connected = staticmethod(connected)
