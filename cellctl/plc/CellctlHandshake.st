(* The PLC's half of the cellctl handshake, version 2. Call it once in every scan, after the buffer
   counts have been brought up to date and before the logic that reads its outputs.
   docs/reference/handshake.md has the rules and the wiring.

   THIS BLOCK HAS NOT RUN ON REAL HARDWARE. Review and test it as you would your own code.
   It is no safety function: its outputs are requests, and your interlocks come after them. *)
FUNCTION_BLOCK CellctlHandshake
VAR_IN_OUT
    Tags : CellctlTags;
END_VAR
VAR_INPUT
    FirstScan : BOOL;            (* On in the first call after power-up or STOP. YOU MUST WIRE THIS. *)
    ScanMs : REAL;               (* The time since the last call. *)
    RemoteEnabled : BOOL;        (* The operator allows remote control. *)
    DownState : INT;             (* 0 while the machine can work; otherwise its PackML state. *)
    SetUpFor : INT;              (* The recipe that is on the machine, or 0. *)
    RecipeKnown : BOOL;          (* The machine has AskedRecipe. *)
    ChangeoverPermitted : BOOL;  (* It may change over to AskedRecipe now. *)
    ChangeoverDone : BOOL;       (* Set when finished; clear when DoChangeover has dropped. *)
    PieceWaiting : BOOL;         (* The inputs for LoadSize pieces of SetUpFor are there. *)
    PieceDone : BOOL;            (* Set when the load is made; clear when MakePiece has dropped. *)
    OutputBlocked : BOOL;        (* A finished piece has nowhere to go. *)
    JobAborted : BOOL;           (* The machine has given up its piece or changeover. *)
    BatchSize : INT := 1;        (* The step's batch for SetUpFor. It is read when a run is accepted. *)
END_VAR
VAR_OUTPUT
    AskedRecipe : INT;           (* Answer RecipeKnown and ChangeoverPermitted by the next call. *)
    DoChangeover : BOOL;         (* Change over to TargetRecipe. Off while the machine is down. *)
    TargetRecipe : INT;
    MakePiece : BOOL;            (* Make one load. Off while the machine is down; on again afterwards,
                                    for the same load, unless the run has been told to end. *)
    LoadSize : INT;              (* The pieces in each load of the present or last run. *)
END_VAR
VAR RETAIN
    Restarts : INT;
END_VAR
VAR
    (* It does not matter which of these a restart keeps. *)
    Started : BOOL;
    Restarting : BOOL;
    FractionMs : REAL;
    PassedMs : DINT;
    BeatMs : DINT;
    SeenBeat : INT;
    Caller : INT;
    QuietBeats : INT;
    Ahead : DINT;
    Latched : BOOL;
    LeftOver : BOOL;             (* The command was in the tags before the restart. *)
    Seq : INT;
    Code : INT;
    Quota : INT;
    StarveMs : DINT;
    Dated : INT;
    Check : INT;
    Expected : DINT;
    Verdict : INT;
    ChangingOver : BOOL;
    ChangeoverAsked : BOOL;
    Running : BOOL;
    PieceAsked : BOOL;
    ToStart : INT;
    SeenLoadSize : INT;          (* PieceWaiting answers for this size, so a new one waits a call. *)
    RunStarveMs : DINT;
    Starving : BOOL;
    PaidMs : DINT;               (* Starved time that the quota has paid for and that has not passed yet. *)
    QuotaUsed : INT;
    EndAsked : INT;
    Outcome : INT;
END_VAR
VAR CONSTANT
    LARGEST_NUMBER : INT := 32767;
    CHECK_MODULUS : DINT := 32749;
    BEAT_MS : DINT := 250;
    LONGEST_SCAN_MS : REAL := 3000.0;
    LAPSE_BEATS : INT := 12;
    OLDEST_COMMAND_BEATS : DINT := 12;

    CODE_SETUP : INT := 1;
    CODE_RUN : INT := 2;
    CODE_STOP : INT := 3;

    ANSWER_ACCEPTED : INT := 0;
    ANSWER_MANUAL : INT := 1;
    ANSWER_BUSY : INT := 2;
    ANSWER_FAULTED : INT := 3;
    ANSWER_UNKNOWN_RECIPE : INT := 4;
    ANSWER_NOT_SET_UP : INT := 5;
    ANSWER_TOO_OLD : INT := 6;
    ANSWER_BAD_CHECK : INT := 7;
    ANSWER_INVALID : INT := 8;
    ANSWER_NO_HEARTBEAT : INT := 9;
    ANSWER_NOT_PERMITTED : INT := 10;

    ENDING_NONE : INT := 0;
    ENDING_COMPLETE : INT := 1;
    ENDING_EMPTY : INT := 2;
    ENDING_STOPPED : INT := 3;
    ENDING_NO_HEARTBEAT : INT := 4;
    ENDING_MANUAL : INT := 5;
    ENDING_FAULT : INT := 6;

    STATE_IDLE : INT := 4;
    STATE_SUSPENDED : INT := 5;
    STATE_EXECUTE : INT := 6;
END_VAR

(* After a restart, whatever memory was kept: no job, output, latch or owner survives.
   The new Boots makes every command from before it fail its check. *)
Restarting := FirstScan OR (NOT Started);
IF Restarting THEN
    Started := TRUE;
    Latched := FALSE;
    ChangingOver := FALSE;
    ChangeoverAsked := FALSE;
    Running := FALSE;
    PieceAsked := FALSE;
    Starving := FALSE;
    AskedRecipe := 0;
    TargetRecipe := 0;
    LoadSize := 1;
    QuotaUsed := 0;
    FractionMs := 0.0;
    BeatMs := 0;
    IF Restarts < 1 THEN
        Restarts := Tags.Boots;
    END_IF;
    Restarts := (Restarts MOD LARGEST_NUMBER) + 1;
    SeenBeat := Tags.CtlBeat;
    Tags.PlcBeat := 1;
    Tags.Owner := 0;
    Tags.Answer := ANSWER_ACCEPTED;
    Tags.Ending := ENDING_NONE;
    Tags.Made := 0;
    Tags.AckSeq := 0;
    Tags.ActiveSeq := 0;
    Tags.DoneSeq := 0;
    Tags.Boots := Restarts;
END_IF;

(* Time goes in whole milliseconds, because a REAL loses short scans from a long sum. *)
PassedMs := 0;
IF ScanMs > LONGEST_SCAN_MS THEN
    (* The program has stood still, so its request and whatever the controller wrote may be old. *)
    MakePiece := FALSE;
    Tags.Owner := 0;
    SeenBeat := Tags.CtlBeat;
ELSIF ScanMs > 0.0 THEN
    FractionMs := FractionMs + ScanMs;
    IF FractionMs >= 1.0 THEN
        PassedMs := REAL_TO_DINT(FractionMs);
        FractionMs := FractionMs - DINT_TO_REAL(PassedMs);
    END_IF;
END_IF;

(* Heartbeats, at most one in a scan. The first controller heard keeps the machine while it beats. *)
BeatMs := BeatMs + PassedMs;
IF BeatMs >= BEAT_MS THEN
    BeatMs := BeatMs MOD BEAT_MS;
    Tags.PlcBeat := (Tags.PlcBeat MOD LARGEST_NUMBER) + 1;
    IF QuietBeats < LAPSE_BEATS THEN
        QuietBeats := QuietBeats + 1;
    ELSE
        Tags.Owner := 0;
    END_IF;
END_IF;
IF Running AND (EndAsked = ENDING_NONE) THEN
    IF Tags.Owner = 0 THEN
        EndAsked := ENDING_NO_HEARTBEAT;
    ELSIF NOT RemoteEnabled THEN
        EndAsked := ENDING_MANUAL;
    END_IF;
END_IF;
IF Tags.CtlBeat <> SeenBeat THEN
    SeenBeat := Tags.CtlBeat;
    Caller := Tags.CtlId;
    IF (Caller <> 0) AND ((Tags.Owner = 0) OR (Tags.Owner = Caller)) THEN
        Tags.Owner := Caller;
        QuietBeats := 0;
    END_IF;
END_IF;

(* Starved time uses up the quota. Each piece's worth is paid when it begins. *)
IF Starving THEN
    PaidMs := PaidMs - PassedMs;
    WHILE (PaidMs < 0) AND (ToStart > 0) DO
        PaidMs := PaidMs + RunStarveMs;
        ToStart := ToStart - 1;
        QuotaUsed := QuotaUsed + 1;
    END_WHILE;
END_IF;

(* A new command is copied in one call and judged in the next, when the machine has seen AskedRecipe. *)
SeenLoadSize := LoadSize;
IF NOT Latched THEN
    Seq := Tags.CmdSeq;
    Ahead := (INT_TO_DINT(Seq) - INT_TO_DINT(Tags.AckSeq) + 32767) MOD 32767;
    IF (Seq > 0) AND ((Tags.AckSeq = 0) OR ((Ahead > 0) AND (Ahead <= 16383))) THEN
        Latched := TRUE;
        LeftOver := Restarting;
        Code := Tags.CmdCode;
        AskedRecipe := Tags.CmdRecipe;
        Quota := Tags.CmdQuota;
        StarveMs := Tags.CmdStarveMs;
        Dated := Tags.CmdBeat;
        Check := Tags.CmdCheck;
    END_IF;
ELSE
    Latched := FALSE;
    Expected := (INT_TO_DINT(Seq)
        + 3 * INT_TO_DINT(Code)
        + 5 * INT_TO_DINT(AskedRecipe)
        + 7 * INT_TO_DINT(Quota)
        + 11 * (StarveMs MOD CHECK_MODULUS)
        + 13 * INT_TO_DINT(Tags.Boots)
        + 17 * INT_TO_DINT(Tags.Owner)) MOD CHECK_MODULUS;

    IF LeftOver THEN
        Verdict := ANSWER_BAD_CHECK;
    ELSIF (Tags.Owner = 0) AND (Code <> CODE_STOP) THEN
        Verdict := ANSWER_NO_HEARTBEAT;
    ELSIF INT_TO_DINT(Check) <> Expected THEN
        Verdict := ANSWER_BAD_CHECK;
    ELSIF Code = CODE_STOP THEN
        Verdict := ANSWER_ACCEPTED;
    ELSIF ((INT_TO_DINT(Tags.PlcBeat) - INT_TO_DINT(Dated) + 32767) MOD 32767) > OLDEST_COMMAND_BEATS THEN
        Verdict := ANSWER_TOO_OLD;
    ELSIF (Code <> CODE_SETUP) AND (Code <> CODE_RUN) THEN
        Verdict := ANSWER_INVALID;
    ELSIF (Code = CODE_RUN) AND ((Quota < 1) OR (StarveMs < 0)) THEN
        Verdict := ANSWER_INVALID;
    ELSIF NOT RemoteEnabled THEN
        Verdict := ANSWER_MANUAL;
    ELSIF DownState <> 0 THEN
        Verdict := ANSWER_FAULTED;
    ELSIF Running OR ChangingOver THEN
        Verdict := ANSWER_BUSY;
    ELSIF (AskedRecipe < 1) OR (NOT RecipeKnown) THEN
        Verdict := ANSWER_UNKNOWN_RECIPE;
    ELSIF (Code = CODE_RUN) AND (AskedRecipe <> SetUpFor) THEN
        Verdict := ANSWER_NOT_SET_UP;
    ELSIF (Code = CODE_SETUP) AND (NOT ChangeoverPermitted) THEN
        Verdict := ANSWER_NOT_PERMITTED;
    ELSE
        Verdict := ANSWER_ACCEPTED;
    END_IF;

    IF Verdict = ANSWER_ACCEPTED THEN
        IF Code = CODE_SETUP THEN
            ChangingOver := TRUE;
            TargetRecipe := AskedRecipe;
            Tags.ActiveSeq := Seq;
        ELSIF Code = CODE_RUN THEN
            Running := TRUE;
            TargetRecipe := AskedRecipe;
            ToStart := Quota;
            IF BatchSize < 1 THEN
                LoadSize := 1;
            ELSIF BatchSize < Quota THEN
                LoadSize := BatchSize;
            ELSE
                LoadSize := Quota;
            END_IF;
            RunStarveMs := StarveMs;
            PaidMs := 0;
            QuotaUsed := 0;
            EndAsked := ENDING_NONE;
            Tags.Made := 0;
            Tags.Used := 0;
            Tags.ActiveSeq := Seq;
        ELSIF Running AND (EndAsked = ENDING_NONE) THEN
            EndAsked := ENDING_STOPPED;
        END_IF;
    END_IF;
    Tags.Answer := Verdict;
    Tags.AckSeq := Seq;
END_IF;

(* The changeover or run in progress. Both wait while the machine is down, and go on afterwards. *)
Outcome := ENDING_NONE;
Starving := FALSE;
IF PieceAsked AND PieceDone THEN
    PieceAsked := FALSE;
    Tags.Made := Tags.Made + LoadSize;
    QuotaUsed := QuotaUsed + LoadSize;
ELSIF (NOT MakePiece) AND (DownState = 0) AND (EndAsked <> ENDING_NONE) THEN
    (* Clearing a fault must not start a cycle in manual, after a STOP or without a controller. *)
    PieceAsked := FALSE;
END_IF;
IF (Running OR ChangingOver) AND JobAborted THEN
    Outcome := ENDING_FAULT;
ELSIF ChangingOver THEN
    IF ChangeoverAsked AND ChangeoverDone THEN
        Outcome := ENDING_COMPLETE;
    ELSIF NOT ChangeoverDone THEN
        ChangeoverAsked := TRUE;
    END_IF;
ELSIF Running AND (DownState = 0) AND (LoadSize = SeenLoadSize)
    AND (NOT (PieceAsked OR PieceDone OR OutputBlocked)) THEN
    IF EndAsked <> ENDING_NONE THEN
        Outcome := EndAsked;
    ELSIF SetUpFor <> TargetRecipe THEN
        Outcome := ENDING_FAULT;
    ELSIF (ToStart = 0) AND (PaidMs <= 0) THEN
        Outcome := ENDING_COMPLETE;
    ELSIF (ToStart >= LoadSize) AND PieceWaiting THEN
        PieceAsked := TRUE;
        ToStart := ToStart - LoadSize;
    ELSIF RunStarveMs > 0 THEN
        Starving := TRUE;
    ELSIF ToStart < LoadSize THEN
        (* The rest is too small for a load, and sitting it out takes no time. *)
        Outcome := ENDING_COMPLETE;
    ELSE
        Outcome := ENDING_EMPTY;
    END_IF;
END_IF;
IF Outcome <> ENDING_NONE THEN
    Running := FALSE;
    ChangingOver := FALSE;
    ChangeoverAsked := FALSE;
    PieceAsked := FALSE;
END_IF;
DoChangeover := ChangeoverAsked AND (DownState = 0);
MakePiece := PieceAsked AND (DownState = 0);

(* DoneSeq goes last, so that a read in the middle of this scan never finds it ahead of the rest. *)
Tags.Used := QuotaUsed;
Tags.Remote := RemoteEnabled;
Tags.Changeover := ChangingOver;
Tags.Starved := Starving;
Tags.Blocked := OutputBlocked AND (DownState = 0);
IF ChangingOver THEN
    Tags.Recipe := 0;
ELSE
    Tags.Recipe := SetUpFor;
END_IF;
IF DownState <> 0 THEN
    Tags.State := DownState;
ELSIF NOT Running THEN
    Tags.State := STATE_IDLE;
ELSIF Starving OR OutputBlocked THEN
    Tags.State := STATE_SUSPENDED;
ELSE
    Tags.State := STATE_EXECUTE;
END_IF;
IF Outcome <> ENDING_NONE THEN
    Tags.Ending := Outcome;
    Tags.DoneSeq := Tags.ActiveSeq;
    Tags.ActiveSeq := 0;
END_IF;
END_FUNCTION_BLOCK
