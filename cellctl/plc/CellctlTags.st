(* The tags that a PLC shares with its cellctl controller. Make one of these for each machine, and
   publish it over any link. docs/reference/handshake.md says what each tag means. *)
TYPE CellctlTags :
STRUCT
    (* Written by the PLC. *)
    PlcBeat : INT;
    Boots : INT;
    Owner : INT;
    AckSeq : INT;
    Answer : INT;
    ActiveSeq : INT;
    DoneSeq : INT;
    Ending : INT;
    Recipe : INT;
    Made : INT;
    Used : INT;
    State : INT;
    Changeover : BOOL;
    Remote : BOOL;
    Starved : BOOL;
    Blocked : BOOL;

    (* Written by the controller. *)
    CmdCode : INT;
    CmdRecipe : INT;
    CmdQuota : INT;
    CmdStarveMs : DINT;
    CmdBeat : INT;
    CmdCheck : INT;
    CmdSeq : INT;
    CtlId : INT;
    CtlBeat : INT;
END_STRUCT;
END_TYPE
