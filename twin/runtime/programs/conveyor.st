(* ---- The machine's logic for $cell: a working start, to change as your site needs. ----

   Tracking   Each belt keeps its totes as a list of records. A record moves on when an entry eye is covered.
   Points     Every stop is closed, and opens for one tote at a time. So a slow scan loses no tote.
   The way    A tote takes the shortest way to the place that the controller named. If its lane stays full
              it goes round, where it can. At a divert it waits 2 s for a missing answer, and for as long
              as the controller is away.
   Cold start Nobody knows what is on a belt until it has run empty. Until then no labelled tote goes onto
              it, and no new tote enters its loop. The totes that turn up are strays: they make for the
              nearest scanner, or else for the reject exit.

   $legend
*)

$part_types

FUNCTION_BLOCK Twin_${cell}_Logic
VAR_INPUT
    boot : UDINT;
    now_ms : UDINT;
END_VAR
VAR_IN_OUT
    tags : ${prefix}_Tags;
    queues : ${prefix}_Queues;
    io : Twin_${cell}_Io;
END_VAR
VAR
    $tables
END_VAR
VAR
    handshake : ${prefix}_Handshake;
    belts : ARRAY[1..$belts] OF Twin_${cell}_Belt;
    points : ARRAY[1..$points] OF Twin_${cell}_Point;
    totes : ARRAY[1..$records] OF Twin_${cell}_Tote;
    blank : Twin_${cell}_Tote;
    warm : BOOL;
    started : BOOL; (* A controller has been there *)
    running : BOOL;
    latch : UINT := 6; (* The PackML state that the requests have left *)
    state : UINT;
    why : UINT;
    told_state : UINT;
    told_why : UINT;
    announce : BOOL;
    scans : UDINT;
    last_ms : UDINT;
    cycle_ms : DINT;
    moved_ms : DINT; (* The cycle, or 0 while the motors are off *)
    supervised_ms : DINT;
    spare : DINT := 1; (* A record that is not in use *)
    belt : DINT;
    point : DINT;
    tote : DINT;
    other : DINT;
    lane : DINT;
    row : DINT;
    goal : DINT;
    wanted : DINT;
    need : DINT;
    longest_ms : DINT;
    waiting : DINT;
    asking : DINT;
    condition : UINT;
    outcome : UINT;
    engaged : BOOL;
    gone : BOOL;
    ready : BOOL;
    queued : BOOL;
    label : $text;
END_VAR
    IF NOT warm THEN
        warm := TRUE;
        last_ms := now_ms;
        scans := (boot MOD 4096) * 1000000; (* Unlike the tracking numbers from before the restart *)
        FOR belt := 1 TO $belts DO
            belts[belt].loop_limit := first_limit[belt];
            (* Nothing can hold a source back while its belt runs, so that belt is taken to be empty. *)
            belts[belt].known := (ins[starts_at[belt]] = 0) AND (scanner[starts_at[belt]] = 1);
        END_FOR;
        FOR point := 1 TO $points DO
            points[point].set_for := first_out[point];
        END_FOR;
    END_IF;
    cycle_ms := UDINT_TO_DINT(MIN(Twin_Since(last_ms, now_ms), 1000));
    last_ms := now_ms;

    (* ---- Commands. A site that is told of its totes would act on handshake.got_infeed_induct too. ---- *)
    announce := FALSE;
    REPEAT
        handshake(boot := boot, now_ms := now_ms, tags := tags, queues := queues,
            $times);
        IF handshake.got_tracking_route AND (handshake.tracking_route.tote <> 0) THEN
            FOR tote := 1 TO $records DO
                IF totes[tote].used AND (totes[tote].number = handshake.tracking_route.tote) THEN
                    totes[tote].unanswered := FALSE;
                    totes[tote].goal := UINT_TO_DINT(handshake.tracking_route.to_tag);
                    totes[tote].via := UINT_TO_DINT(handshake.tracking_route.via);
                    IF (totes[tote].goal > $points) OR (totes[tote].via > $belts) THEN
                        totes[tote].goal := 0;
                        totes[tote].via := 0;
                    END_IF;
                END_IF;
            END_FOR;
        END_IF;
        belt := UINT_TO_DINT(handshake.loops_limit.loop);
        IF handshake.got_loops_limit AND (belt >= 1) AND (belt <= $belts) THEN
            belts[belt].loop_limit := UINT_TO_DINT(handshake.loops_limit.totes);
        END_IF;
        belt := UINT_TO_DINT(handshake.belts_service.belt);
        IF handshake.got_belts_service AND (belt >= 1) AND (belt <= $belts) THEN
            belts[belt].out_of_service := NOT handshake.belts_service.on_tag;
        END_IF;
        IF handshake.got_cell_request THEN
            IF (handshake.cell_request.action_tag = 1) AND (latch = 6) THEN
                latch := 11;
            ELSIF (handshake.cell_request.action_tag = 2) AND (latch <> 9) THEN
                latch := 6;
            ELSIF handshake.cell_request.action_tag = 3 THEN
                latch := 9;
            ELSIF (handshake.cell_request.action_tag = 4) AND (latch = 9) THEN
                latch := 4;
            ELSIF handshake.cell_request.action_tag = 5 THEN
                announce := TRUE;
            END_IF;
        END_IF;
    UNTIL NOT handshake.got END_REPEAT;

    (* ---- The cell's state. Your emergency stop belongs here: state 9, why 3, and not running. ---- *)
    started := started OR handshake.supervised;
    running := started AND (latch = 6);
    state := latch;
    why := 0;
    IF latch <> 6 THEN
        why := 1;
    ELSIF NOT started THEN
        state := 4;
    ELSIF NOT handshake.supervised THEN
        state := 5;
        why := 2;
    END_IF;
    IF started AND (announce OR (state <> told_state) OR (why <> told_why)) THEN
        queued := ${prefix}_report_cell_state(state := state, why := why, queues := queues);
        told_state := state;
        told_why := why;
    END_IF;
    moved_ms := 0;
    IF running THEN
        moved_ms := cycle_ms;
    END_IF;
    supervised_ms := Twin_Later(supervised_ms, cycle_ms, handshake.supervised);
    IF announce THEN
        FOR tote := 1 TO $records DO
            IF totes[tote].used AND totes[tote].unanswered THEN
                $scan
            END_IF;
        END_FOR;
    END_IF;

    $part_belts

    $part_points

    (* ---- Outputs ---- *)
    FOR belt := 1 TO $belts DO
        point := starts_at[belt];
        ready := (ins[point] > 0) AND ((belts[belt].totes > 0) OR NOT belts[belt].known);
        io.run[belt] := running AND (ready OR NOT belts[belt].out_of_service);
        io.divert[belt] := (points[point].set_for = belt) AND (first_out[point] <> belt);
        point := ends_at[belt];
        io.release[belt] := (first_out[point] = 0) OR ((points[point].phase = 2) AND (points[point].source = belt));
    END_FOR;
END_FUNCTION_BLOCK
