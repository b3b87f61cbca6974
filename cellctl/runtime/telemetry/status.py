"""What a controller is doing, as the HMI is told it."""

from cellctl.control.handshake import DOWN_STATES, Code
from cellctl.control.inputs import Inputs
from cellctl.control.levels import level
from cellctl.policy.choice import IdleFor
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.telemetry.messages import (
    Activity,
    AlarmStatus,
    BufferStatus,
    Instruction,
    JobStatus,
    NeedsStatus,
    Status,
)
from cellctl.runtime.telemetry.outlook import Outlook
from cellctl.site.routes import stock_part


def status(
    scanner: Scanner, session: str, beat: int, write_problem: str | None, outlook: Outlook | None = None
) -> Status:
    config, state, snapshot = scanner.config, scanner.step.state, scanner.snapshot
    controller, journal = config.controller, scanner.recorder.journal
    activity = activity_of(scanner)
    known = activity != "unknown"
    outlook = outlook or Outlook()
    run = outlook.run(scanner, activity)
    rooms = state.racks.rooms(controller.machine, Inputs(None, snapshot.counts))
    return Status(
        machine=controller.machine.name,
        session=session,
        beat=beat,
        at=scanner.clock.wall.now_s(),
        speed=scanner.clock.pace.speed,
        cell_version=config.cell.version,
        mode=scanner.mode,
        policy=controller.machine.policy_name,
        rule=controller.policy.rule_name,
        activity=activity,
        waiting=scanner.step.waiting,
        set_up_for=controller.set_up_for(state) if known else None,
        job=_job(scanner),
        next_jobs=outlook.next_jobs(scanner, run) if known else [],
        instruction=_instruction(scanner),
        held_by=state.held_by,
        asked_for=state.asked_for,
        buffers={
            buffer.name: BufferStatus(
                count=snapshot.counts.get(buffer.name),
                bound=controller.settings.bounds.get(buffer.name),
                owed=state.ledger.owed.get(buffer.operation),
                problem=snapshot.count_problems.get(buffer.name),
            )
            for buffer in controller.machine.buffers
        },
        alarms=[
            AlarmStatus(
                alarm=kind, subject=subject, detail=(write_problem or "") if kind == "no_answer" else detail
            )
            for (kind, subject), detail in scanner.alarms().items()
        ],
        journal=journal.id if journal else "",
        last_record=journal.last_record if journal else 0,
        full_racks=list(scanner.step.full_racks),
        idle_for=_idle_for(scanner),
        pending_version=scanner.pending_version,
        recovering=state.ledger.is_recovering,
        run=run,
        rooms={name: room.pieces for name, room in rooms.items()},
        needs=_needs(scanner) if config.cell.for_orders else None,
    )


def _needs(scanner: Scanner) -> NeedsStatus:
    controller, state, lists = scanner.config.controller, scanner.step.state, scanner.lists
    operations, needs, made = controller.machine.by_name, controller.settings.needs, state.ledger.made or {}
    using = {*needs.orders, controller.set_up_for(state), state.job and state.job.operation}
    plc = state.exchange.seen
    if plc is not None and plc.is_running:  # Perhaps by hand, or from before a journal was lost.
        using |= {name for name, recipe in controller.settings.recipes.items() if recipe == plc.recipe}
    journalled = lists.journalled and (lists.journalled.epoch, lists.journalled.serial)
    return NeedsStatus(
        epoch=lists.mark.epoch,
        serial=lists.mark.serial if journalled == (lists.mark.epoch, lists.mark.serial) else None,
        made={name: made.get(name, 0) for name in operations},
        rejected={name: it for name, it in (state.ledger.rejected or {}).items() if name in operations},
        totals={name: needs.total(name) for name in needs.orders},
        tools=sorted({it.tool for name, it in operations.items() if it.tool and name in using}),
        stock={part: count for name, count in scanner.snapshot.counts.items() if (part := stock_part(name))},
    )


def activity_of(scanner: Scanner) -> Activity:
    state, waiting = scanner.step.state, scanner.step.waiting
    plc = state.exchange.seen
    if plc is None or waiting in ("link", "second_controller"):
        return "unknown"
    run = state.exchange.work is not None and state.exchange.work.command.code == Code.RUN
    first_that_applies: tuple[tuple[bool, Activity], ...] = (
        (not plc.remote, "manual"),
        (plc.state in DOWN_STATES, "down"),
        (plc.blocked, "blocked"),
        (plc.changeover or (state.exchange.work is not None and not run), "changeover"),
        (run and plc.starved, "starved"),
        (run or bool(plc.active_seq), "running"),
        (state.held_by is not None, "held"),
        (not scanner.now.working, "off_shift"),
    )
    return next((activity for applies, activity in first_that_applies if applies), "idle")


def _idle_for(scanner: Scanner) -> IdleFor | None:
    state, waiting = scanner.step.state, scanner.step.waiting
    if waiting == "plan" and state.job is not None:
        return state.job.idle_for
    operations, counts = scanner.config.controller.machine.operations, scanner.snapshot.counts
    too_few = (o.lot > 1 and o.rate_per_s and level(o, counts, state.ledger.owed) for o in operations)
    return "least_run" if waiting == "pieces" and any(too_few) else None


def _job(scanner: Scanner) -> JobStatus | None:
    job, work, work_s = scanner.step.state.job, scanner.step.state.exchange.work, scanner.now.work_s
    if job is None:
        return None
    if work is None:
        planned_s = job.start_s - work_s if job.start_s > work_s else None
    else:
        planned_s = None if work.command.code == Code.RUN and job.quota is None else work.planned_s
    return JobStatus(
        decision=job.number,
        operation=job.operation,
        reason=job.reason,
        quota=job.quota,
        made=job.made + (work.made if work else 0),
        used=job.used + (work.used if work else 0),
        phase="waiting" if work is None else "run" if work.command.code == Code.RUN else "changeover",
        elapsed_s=work_s - work.started_s if work else 0.0,
        planned_s=planned_s,
    )


def _instruction(scanner: Scanner) -> Instruction | None:
    job, work = scanner.step.state.job, scanner.step.state.exchange.work
    if scanner.virtual_plc is None or job is None or work is None:
        return None
    run = work.command.code == Code.RUN
    limited = work.command.quota < scanner.config.controller.settings.max_quota  # By room.
    return Instruction(
        seq=work.command.seq,
        action="run" if run else "changeover",
        operation=job.operation,
        quota=work.command.quota if run and (job.quota is not None or limited) else job.quota,
        stop=job.phase == "stopping",
    )
