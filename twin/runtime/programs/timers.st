(* How long something has held, one cycle later. It stops counting after a day. *)
FUNCTION Twin_Later : DINT
VAR_INPUT
    so_far_ms : DINT;
    cycle_ms : DINT;
    holds : BOOL;
END_VAR
    Twin_Later := 0;
    IF holds THEN
        Twin_Later := MIN(so_far_ms + cycle_ms, 86400000);
    END_IF;
END_FUNCTION

(* The same for an input, counted from its first sample: one alone is never enough, however slow the scan. *)
FUNCTION Twin_Filtered : DINT
VAR_INPUT
    so_far_ms : DINT;
    cycle_ms : DINT;
    holds : BOOL;
END_VAR
    Twin_Filtered := Twin_Later(so_far_ms, cycle_ms, holds);
    IF holds AND (so_far_ms = 0) THEN
        Twin_Filtered := 1;
    END_IF;
END_FUNCTION
