"""How soon a value looks stale, and how long an alarm waits. All in real seconds."""

TICK_S = 0.05
"""The server gathers changes for this long before it tells the browsers."""
CONTROLLER_STALE_S = 2.0
"""A machine's values are stale once its controller has said nothing for this long."""
STREAM_BEAT_S = 0.5
"""A browser hears from the server at least this often."""
PAGE_STALE_S = 2.0
"""A page marks everything stale once the newest thing that it has heard is this old."""
PAGE_TICK_S = 0.2

LOST_ALARM_S = 4.0
"""Longer than the stale limit, so that controllers that fall silent together are seen as one cause."""
START_GRACE_S = 45.0
"""Controllers that start with the HMI get this long to be heard for the first time."""
SETTLE_S = 5.0
"""After a controller or the broker comes back, its links get this long to follow."""
VERSIONS_ALARM_S = 15.0
"""A new cell file reaches the programs one by one."""
