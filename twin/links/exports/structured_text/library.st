(* ---- Shared by all cells. No sum here relies on overflow, which some PLCs treat as a fault. ---- *)

TYPE Twin_Ring :
STRUCT
    done : UINT; (* Number of the last report that was acknowledged *)
    pending : DINT; (* Reports after that one, in the ring or waiting for it *)
    latched : DINT; (* How many of them are in the ring *)
END_STRUCT;
END_TYPE

TYPE Twin_Book :
STRUCT
    now_ms : UDINT;
    report_serial : UDINT; (* Of the newest report *)
    command_serial : UDINT; (* Of the last command taken *)
    unacknowledged : DINT; (* Over all channels *)
    dropped : UDINT; (* Reports that found no room, and have not been owned up to *)
    late : UDINT;
    lag_ms : UDINT;
END_STRUCT;
END_TYPE

(* A message number, so many messages on. *)
FUNCTION Twin_Add : UINT
VAR_INPUT
    number : UINT;
    count : DINT;
END_VAR
    Twin_Add := DINT_TO_UINT((UINT_TO_DINT(number) + count) MOD 65536);
END_FUNCTION

(* How far one message number is ahead of another; negative if behind. *)
FUNCTION Twin_Ahead : DINT
VAR_INPUT
    number : UINT;
    base : UINT;
END_VAR
    Twin_Ahead := ((UINT_TO_DINT(number) - UINT_TO_DINT(base) + 98304) MOD 65536) - 32768;
END_FUNCTION

(* The same for serials, which run from 1 to 4294967295. A message without one is always due. *)
FUNCTION Twin_Serial_Ahead : DINT
VAR_INPUT
    serial : UDINT;
    base : UDINT;
END_VAR
VAR
    forward : UDINT;
END_VAR
    IF serial >= base THEN
        forward := serial - base;
    ELSE
        forward := 4294967295 - (base - serial);
    END_IF;
    IF serial = 0 THEN
        Twin_Serial_Ahead := 0;
    ELSIF forward <= 2147483647 THEN
        Twin_Serial_Ahead := UDINT_TO_DINT(forward);
    ELSE
        Twin_Serial_Ahead := 0 - UDINT_TO_DINT(4294967295 - forward);
    END_IF;
END_FUNCTION

(* Milliseconds from then until now, on a clock that wraps. *)
FUNCTION Twin_Since : UDINT
VAR_INPUT
    then_ms : UDINT;
    now_ms : UDINT;
END_VAR
    IF now_ms >= then_ms THEN
        Twin_Since := now_ms - then_ms;
    ELSE
        Twin_Since := (4294967295 - then_ms) + now_ms + 1;
    END_IF;
END_FUNCTION

(* Counts a new report in, and gives it its serial. After one is dropped, all are, until the
   controller has caught up and been told how many: it then knows where the gap lies. *)
FUNCTION Twin_Queue : BOOL
VAR_INPUT
    room : DINT;
END_VAR
VAR_IN_OUT
    ring : Twin_Ring;
    book : Twin_Book;
END_VAR
    IF (book.dropped > 0) OR (ring.pending >= room) THEN
        IF book.dropped < 4294967295 THEN
            book.dropped := book.dropped + 1;
        END_IF;
        Twin_Queue := FALSE;
    ELSE
        ring.pending := ring.pending + 1;
        book.unacknowledged := book.unacknowledged + 1;
        book.report_serial := (book.report_serial MOD 4294967295) + 1;
        Twin_Queue := TRUE;
    END_IF;
END_FUNCTION

(* Frees the slots that the controller has taken, and returns the number of the last.
   An ack of something never latched is nonsense; believing it would lose reports. *)
FUNCTION Twin_Acknowledge : UINT
VAR_INPUT
    ack : UINT;
END_VAR
VAR_IN_OUT
    ring : Twin_Ring;
    book : Twin_Book;
END_VAR
VAR
    taken : DINT;
END_VAR
    taken := Twin_Ahead(ack, ring.done);
    IF (taken > 0) AND (taken <= ring.latched) THEN
        ring.done := ack;
        ring.pending := ring.pending - taken;
        ring.latched := ring.latched - taken;
        book.unacknowledged := book.unacknowledged - taken;
    END_IF;
    Twin_Acknowledge := ring.done;
END_FUNCTION

(* Notes how long after its cause a command has come. A deadline of 0 is none. *)
FUNCTION Twin_Taken : BOOL
VAR_INPUT
    serial : UDINT;
    cause_ms : UDINT;
    deadline_ms : UDINT;
END_VAR
VAR_IN_OUT
    book : Twin_Book;
END_VAR
VAR
    lag_ms : UDINT;
END_VAR
    IF Twin_Serial_Ahead(serial, book.command_serial) > 0 THEN
        book.command_serial := serial;
    END_IF;
    lag_ms := Twin_Since(cause_ms, book.now_ms);
    IF (serial <> 0) AND (lag_ms <= 2147483647) THEN
        book.lag_ms := MAX(book.lag_ms, lag_ms);
        IF (deadline_ms > 0) AND (lag_ms > deadline_ms) THEN
            book.late := book.late + 1;
        END_IF;
    END_IF;
    Twin_Taken := TRUE;
END_FUNCTION

(* The first controller to be heard owns the cell, until it writes the id 0 or falls silent. *)
FUNCTION_BLOCK Twin_Watchdog
VAR_INPUT
    id : UDINT;
    heartbeat : UINT;
    now_ms : UDINT;
    limit_ms : UDINT; (* 0 turns the watchdog off *)
END_VAR
VAR_OUTPUT
    owner : UDINT;
    supervised : BOOL;
    newcomer : BOOL; (* For one call: the owner is not the one that we had last *)
END_VAR
VAR
    last_id : UDINT;
    last_heartbeat : UINT;
    last_owner : UDINT;
    heard_ms : UDINT;
END_VAR
    newcomer := FALSE;
    IF (id <> last_id) OR (heartbeat <> last_heartbeat) THEN
        last_id := id;
        last_heartbeat := heartbeat;
        IF id = 0 THEN
            owner := 0;
        ELSIF (limit_ms = 0) OR (owner = 0) OR (owner = id) THEN
            newcomer := id <> last_owner;
            owner := id;
            last_owner := id;
            heard_ms := now_ms;
        END_IF;
    END_IF;
    IF (limit_ms > 0) AND (Twin_Since(heard_ms, now_ms) > limit_ms) THEN
        owner := 0;
    END_IF;
    supervised := (limit_ms = 0) OR (owner <> 0);
END_FUNCTION_BLOCK
