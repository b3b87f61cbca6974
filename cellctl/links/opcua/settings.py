"""An OPC UA connection in the site file."""

from typing import Literal

from cellctl.links.connection import Endpoint


class OpcUaConnection(Endpoint):
    link: Literal["opcua"]
    """The protocol."""
    prefix: str = ""
    """Put before a tag's name to make its node id, unless the tag is listed by itself."""

    def address(self, tag: str) -> str:
        """Where a handshake tag is, unless the machine's `tags` table lists it."""
        return self.prefix + tag
