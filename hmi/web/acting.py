"""What an operator can do."""

import time
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException
from pydantic import ConfigDict, Field

from cellctl.runtime.telemetry.messages import MOST_OWED
from hmi.live.actions import ActionRequest
from hmi.live.alarm_list import LONGEST_SHELF_S
from hmi.views import ActionName, ActionView, AlarmState, View
from hmi.web.context import Context, Operator, Shared, viewer

router = APIRouter(prefix="/api", tags=["actions"])

_NEEDED = {
    "run_next": ("operation",),
    "withdraw": ("operation",),
    "correct_owed": ("operation", "owed"),
    "confirm": ("seq",),
}

Text = Annotated[str, Field(max_length=500)]


class Body(View):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Action(Body):
    machine: Text
    action: ActionName
    operation: Text | None = None
    """For `run_next`, `withdraw` and `correct_owed`."""
    owed: Annotated[int, Field(ge=-MOST_OWED, le=MOST_OWED)] | None = None
    """For `correct_owed`: the pieces that are really owed. Less than zero is pieces made ahead of demand."""
    seq: Annotated[int, Field(ge=0, lt=2**31)] | None = None
    """For `confirm`: the `seq` of the instruction that has been carried out."""
    made: Annotated[int, Field(ge=0, le=32_767)] | None = None
    """For `confirm` of a run: the pieces made, if not the quota."""


class Acknowledging(Body):
    ids: Annotated[list[Text], Field(max_length=5000)]


class Acknowledged(View):
    acknowledged: int
    """Those that nobody had acknowledged before."""


class Unshelving(Body):
    id: Text


class Shelving(Unshelving):
    for_s: Annotated[float, Field(ge=1, le=LONGEST_SHELF_S)]
    reason: Text = ""


@router.post("/actions", status_code=202)
async def act(action: Action, by: Operator, context: Shared) -> ActionView:
    """The outcome is `pending` until the controller answers or the action expires."""
    context.require_machine(action.machine)
    for key in ("operation", "seq", "made", "owed"):
        given = getattr(action, key) is not None
        if given != (key in _NEEDED.get(action.action, ())) and (action.action, key) != ("confirm", "made"):
            raise HTTPException(422, f"{action.action} {'takes no' if given else 'needs'} {key}.")
    if (
        action.operation is not None
        and action.operation not in context.floor.machines[action.machine].by_name
    ):
        raise HTTPException(422, f'{action.machine} has no operation "{action.operation}".')
    return context.floor.actions.ask(
        ActionRequest(**dict(action)), by, time.monotonic(), context.floor.history.now()
    )


@router.get("/actions/{id}", dependencies=[Depends(viewer)])
async def outcome_of_action(id: str, context: Shared) -> ActionView:
    if (action := context.floor.actions.find(id)) is None:
        raise HTTPException(404, "There is no such action.")
    return action


@router.post("/alarms/acknowledge")
async def acknowledge(body: Acknowledging, by: Operator, context: Shared) -> Acknowledged:
    return Acknowledged(
        acknowledged=context.floor.alarms.acknowledge(set(body.ids), by, context.floor.history.now())
    )


@router.post("/alarms/shelve", status_code=204)
async def shelve(body: Shelving, by: Operator, context: Shared) -> None:
    """It stops calling for attention for a time, however often it is raised."""
    context.floor.alarms.shelve(
        _alarm(context, body.id), body.for_s, body.reason, by, context.floor.history.now()
    )


@router.post("/alarms/unshelve", status_code=204)
async def unshelve(body: Unshelving, by: Operator, context: Shared) -> None:
    context.floor.alarms.unshelve(_alarm(context, body.id), by, context.floor.history.now())


def _alarm(context: Context, alarm_id: str) -> AlarmState:
    if (alarm := context.floor.alarms.find(alarm_id)) is None:
        raise HTTPException(404, "That alarm has gone from the list, or has been raised anew. Look again.")
    return alarm
