TYPE Twin_${cell}_Io :
STRUCT
    run : ARRAY[1..$belts] OF BOOL; (* Outputs, by belt *)
    release : ARRAY[1..$belts] OF BOOL;
    divert : ARRAY[1..$belts] OF BOOL;
    entry_eye : ARRAY[1..$belts] OF BOOL; (* Inputs, by belt *)
    end_eye : ARRAY[1..$belts] OF BOOL;
    count : ARRAY[1..$points] OF UINT; (* Inputs, by point *)
    label : ARRAY[1..$points] OF $text;
END_STRUCT;
END_TYPE

TYPE Twin_${cell}_Tote :
STRUCT
    used : BOOL;
    behind : DINT; (* The next record on its belt *)
    guessed : BOOL; (* Made for a covered eye, which may only be stuck *)
    label : $text;
    number : UDINT; (* Of its last scan; 0 for a stray *)
    asked_at : DINT;
    asked_here : BOOL; (* At the stop where it stands *)
    unread : BOOL;
    unanswered : BOOL;
    late : BOOL;
    goal : DINT; (* A point, or 0 *)
    via : DINT; (* A belt to take on the way, or 0 *)
END_STRUCT;
END_TYPE

TYPE Twin_${cell}_Belt :
STRUCT
    entry_eye : BOOL; (* Filtered *)
    end_eye : BOOL;
    entry_filter_ms : DINT;
    end_filter_ms : DINT;
    entered : BOOL; (* The entry eye was covered in this scan *)
    arrived : BOOL; (* The end eye was seen to be covered anew, and no tote has left since *)
    covered_ms : DINT; (* Of the end eye *)
    clear_ms : DINT;
    waited_ms : DINT; (* Of the tote at the stop *)
    known : BOOL; (* Its list holds every tote on it *)
    blinded : BOOL; (* Totes may have passed an exit's eye unseen *)
    head : DINT;
    tail : DINT;
    totes : DINT;
    takes : DINT; (* 0 no tote, 1 only a stray, 2 any *)
    out_of_service : BOOL;
    condition : UINT;
    loop_totes : DINT; (* These three are kept by the first belt of a loop *)
    loop_known : BOOL;
    loop_limit : DINT;
END_STRUCT;
END_TYPE

TYPE Twin_${cell}_Point :
STRUCT
    phase : DINT; (* 0 idle, 1 granted, 2 stop open, 3 grant withdrawn, 4 tote crossing *)
    phase_ms : DINT;
    source : DINT; (* The belt that has the grant *)
    wanted : DINT;
    onto : DINT;
    set_for : DINT; (* The belt for which the diverters are set *)
    set_ms : DINT; (* Since when *)
    count : UINT;
    reads : DINT; (* Not yet given to a tote *)
    read_ms : DINT;
END_STRUCT;
END_TYPE
