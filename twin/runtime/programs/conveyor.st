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

    (* ---- Belts ---- *)
    FOR belt := 1 TO $belts DO
        belts[belt].loop_totes := 0;
        belts[belt].loop_known := TRUE;
    END_FOR;
    FOR belt := 1 TO $belts DO
        point := ends_at[belt];
        engaged := (points[point].phase <> 0) AND (points[point].source = belt);
        gone := FALSE;

        (* An eye counts once it has stood for 30 ms, so that flicker does not. *)
        belts[belt].entry_filter_ms := Twin_Filtered(
            belts[belt].entry_filter_ms, cycle_ms, io.entry_eye[belt] <> belts[belt].entry_eye);
        belts[belt].entered := (belts[belt].entry_filter_ms > 30) AND io.entry_eye[belt];
        IF belts[belt].entry_filter_ms > 30 THEN
            belts[belt].entry_eye := io.entry_eye[belt];
            belts[belt].entry_filter_ms := 0;
        END_IF;
        belts[belt].end_filter_ms := Twin_Filtered(
            belts[belt].end_filter_ms, cycle_ms, io.end_eye[belt] <> belts[belt].end_eye);
        IF belts[belt].end_filter_ms > 30 THEN
            belts[belt].end_eye := io.end_eye[belt];
            belts[belt].end_filter_ms := 0;
            belts[belt].arrived := belts[belt].arrived OR io.end_eye[belt];
            (* An exit has a tote when it comes. One that is a station has it when it goes. *)
            gone := (first_out[point] = 0) AND (io.end_eye[belt] = (handling_ms[point] = 0));
        END_IF;
        belts[belt].covered_ms := Twin_Later(belts[belt].covered_ms, moved_ms, belts[belt].end_eye);
        belts[belt].waited_ms := Twin_Later(belts[belt].waited_ms, moved_ms, belts[belt].end_eye AND NOT engaged);
        IF belts[belt].known THEN
            ready := belts[belt].totes > 0;
        ELSE
            ready := (ins[starts_at[belt]] > 0) AND NOT belts[belt].entry_eye;
        END_IF;
        belts[belt].clear_ms := Twin_Later(belts[belt].clear_ms, moved_ms, ready AND NOT belts[belt].end_eye);
        IF (belts[belt].totes = 0) AND (belts[belt].clear_ms > overdue_ms[belt]) THEN
            belts[belt].known := TRUE;
        END_IF;

        tote := belts[belt].head;
        IF first_out[point] = 0 THEN
            outcome := 0;
            belts[belt].blinded := (belts[belt].totes > 0)
                AND (belts[belt].blinded OR (belts[belt].covered_ms > headway_ms[belt] + handling_ms[point]));
            gone := gone OR (belts[belt].blinded AND (belts[belt].clear_ms > overdue_ms[belt]));
            IF gone AND (tote = 0) THEN
                queued := ${prefix}_report_tracking_confirm(tote := 0, point := DINT_TO_UINT(point),
                    label := blank.label, outcome := outcome, queues := queues);
            END_IF;
        ELSIF NOT engaged THEN
            outcome := 4;
            IF NOT belts[belt].end_eye THEN
                IF tote <> 0 THEN
                    gone := belts[belt].arrived OR totes[tote].guessed;
                END_IF;
                belts[belt].arrived := FALSE;
            ELSIF (tote = 0) AND (belts[belt].arrived OR NOT belts[belt].known) THEN
                lane := belt;
                $new_record
                totes[tote].guessed := TRUE;
                $append
            ELSIF (tote = 0) AND (belts[belt].covered_ms > 30000) THEN
                belts[belt].known := FALSE; (* Too long for a stuck eye: we have miscounted *)
            END_IF;
        END_IF;
        IF gone AND (tote <> 0) THEN
            lane := belt;
            $take_head
            totes[tote].used := FALSE;
            IF (outcome = 0) OR (totes[tote].number <> 0) THEN
                $confirm
            END_IF;
        END_IF;

        IF belts[belt].out_of_service OR belts[belt].entry_eye THEN
            belts[belt].takes := 0;
        ELSIF belts[belt].known AND (belts[belt].totes >= room[belt]) THEN
            belts[belt].takes := 0;
        ELSIF belts[belt].known OR (tracked[belt] = 0) THEN
            belts[belt].takes := 2;
        ELSE
            belts[belt].takes := 1;
        END_IF;
        IF in_loop[belt] <> 0 THEN
            other := in_loop[belt];
            belts[other].loop_totes := belts[other].loop_totes + belts[belt].totes;
            belts[other].loop_known := belts[other].loop_known AND belts[belt].known;
        ELSIF engaged AND (points[point].phase < 4) AND (point_loop[point] <> 0) THEN
            other := point_loop[point];
            belts[other].loop_totes := belts[other].loop_totes + 1;
        END_IF;

        condition := 0;
        IF belts[belt].known AND (belts[belt].clear_ms > overdue_ms[belt] + 3000) THEN
            condition := 1;
        ELSIF engaged AND (points[point].phase = 2) AND (points[point].phase_ms > handling_ms[point] + 5000) THEN
            condition := 1;
        ELSIF (first_out[point] = 0) AND (belts[belt].covered_ms > handling_ms[point] * ins[point] + 5000) THEN
            condition := 2;
        END_IF;
        IF (condition <> belts[belt].condition) OR (announce AND (condition <> 0)) THEN
            belts[belt].condition := condition;
            queued := ${prefix}_report_belts_state(belt := DINT_TO_UINT(belt), condition := condition,
                milliseconds := 0, queues := queues);
        END_IF;
    END_FOR;

    (* ---- Points ---- *)
    FOR point := 1 TO $points DO
        points[point].phase_ms := Twin_Later(points[point].phase_ms, cycle_ms, TRUE);
        points[point].set_ms := Twin_Later(points[point].set_ms, moved_ms, TRUE);
        IF io.count[point] <> points[point].count THEN
            points[point].count := io.count[point];
            points[point].reads := points[point].reads + 1;
            points[point].read_ms := 0;
        END_IF;
        points[point].read_ms := Twin_Later(points[point].read_ms, cycle_ms, TRUE);
        IF (points[point].read_ms > 500) OR ((on_arrival[point] = 0) AND NOT started) THEN
            points[point].reads := 0;
        END_IF;
        asking := 0;

        (* A tote has entered a belt: its record follows it, also where it was not sent. *)
        other := first_out[point];
        WHILE (other <> 0) AND (ins[point] > 0) DO
            IF belts[other].entered THEN
                lane := points[point].source;
                tote := 0;
                IF (points[point].phase = 2) OR (points[point].phase = 3) THEN
                    tote := belts[lane].head;
                    belts[lane].arrived := FALSE;
                    points[point].phase := 4;
                    points[point].phase_ms := 0;
                END_IF;
                IF tote = 0 THEN
                    $new_record
                ELSE
                    $take_head
                    outcome := 0;
                    IF other <> points[point].onto THEN
                        outcome := 3;
                    ELSIF other <> points[point].wanted THEN
                        outcome := 2;
                    ELSIF (table_row[point] >= 0) AND totes[tote].unanswered AND NOT totes[tote].late THEN
                        outcome := 1;
                        totes[tote].late := TRUE;
                    END_IF;
                    IF (outcome <> 0) AND (totes[tote].number <> 0) THEN
                        $confirm
                    END_IF;
                    IF (outcome <> 0) OR (totes[tote].via = other) THEN
                        totes[tote].via := 0;
                    END_IF;
                END_IF;
                points[point].onto := other;
                totes[tote].guessed := FALSE;
                totes[tote].asked_here := FALSE;
                totes[tote].used := belts[other].known AND (belts[other].totes <= room[other]);
                IF totes[tote].used THEN
                    lane := other;
                    $append
                END_IF;
            END_IF;
            other := next_out[other];
        END_WHILE;

        (* Which tote has been read, or has come to a station? *)
        lane := first_out[point];
        IF (asks[point] = 1) AND (ins[point] = 0) THEN
            IF (points[point].reads > 0) AND (belts[lane].totes <= room[lane]) THEN
                $new_record
                $append
                asking := tote;
            END_IF;
        ELSIF (asks[point] = 1) AND (on_arrival[point] = 0) THEN
            tote := belts[lane].tail;
            IF (points[point].phase = 4) AND belts[lane].known AND (belts[lane].totes > 0) THEN
                IF points[point].reads > 0 THEN
                    asking := tote;
                ELSIF (scanner[point] = 0) AND belts[lane].entered AND (totes[tote].number <> 0) THEN
                    asking := tote;
                END_IF;
            END_IF;
        ELSIF asks[point] = 1 THEN
            waiting := 0;
            longest_ms := 0;
            belt := first_in[point];
            WHILE belt <> 0 DO
                tote := belts[belt].head;
                engaged := (points[point].phase <> 0) AND (points[point].source = belt);
                IF (tote <> 0) AND belts[belt].end_eye AND NOT engaged THEN
                    IF (scanner[point] = 0) AND (totes[tote].number = 0) THEN
                        totes[tote].asked_here := TRUE; (* A station has nothing to ask of a stray *)
                    ELSIF NOT totes[tote].asked_here THEN
                        waiting := waiting + 1;
                        IF belts[belt].waited_ms >= longest_ms THEN
                            longest_ms := belts[belt].waited_ms;
                            asking := tote;
                        END_IF;
                    END_IF;
                END_IF;
                belt := next_in[belt];
            END_WHILE;
            (* Two totes at one scanner at once cannot be told apart. They go on unread. *)
            ready := (waiting = 1) AND (points[point].reads > 0) AND ((points[point].reads = 1) OR (ins[point] = 1));
            IF (scanner[point] = 1) AND NOT ready THEN
                IF (longest_ms > 30000) OR ((ins[point] > 1) AND (longest_ms > 1000)) THEN
                    points[point].reads := 0;
                ELSE
                    asking := 0;
                END_IF;
            END_IF;
            IF asking <> 0 THEN
                totes[asking].asked_here := TRUE;
            END_IF;
        END_IF;
        IF asking <> 0 THEN
            tote := asking;
            ready := (points[point].reads > 0) AND $is_read;
            IF ready THEN
                totes[tote].label := io.label[point];
            END_IF;
            (* Past the last way to the reject exit, tracking must stand in for a failed read. *)
            totes[tote].unread := (scanner[point] = 1) AND (rejects[point] = 1) AND NOT ready;
            points[point].reads := 0;
            scans := (scans MOD 4294967295) + 1;
            totes[tote].number := scans;
            totes[tote].asked_at := point;
            totes[tote].unanswered := TRUE;
            totes[tote].late := FALSE;
            totes[tote].goal := 0;
            totes[tote].via := 0;
            $scan
        END_IF;

        (* Follow the tote that has the grant. *)
        lane := points[point].source;
        IF points[point].phase = 4 THEN
            other := points[point].onto;
            IF belts[other].entry_eye THEN
                points[point].phase_ms := 0;
            END_IF;
            IF (NOT belts[lane].end_eye) OR (points[point].phase_ms > 100) THEN
                points[point].phase := 0;
            END_IF;
        ELSIF points[point].phase = 3 THEN
            IF points[point].phase_ms > 500 THEN
                points[point].phase := 0;
            END_IF;
        ELSIF points[point].phase <> 0 THEN
            IF NOT belts[lane].end_eye THEN
                points[point].phase := 3; (* It was taken off, or the eye was only stuck *)
                points[point].phase_ms := 0;
            END_IF;
        ELSIF running AND (first_out[point] <> 0) THEN
            (* Grant the point to the tote that has waited longest, of those that can go on. *)
            row := table_row[point];
            longest_ms := 0;
            belt := first_in[point];
            WHILE belt <> 0 DO
                tote := belts[belt].head;
                IF tote <> 0 THEN
                    wanted := first_out[point];
                    goal := totes[tote].goal;
                    ready := belts[belt].end_eye AND (totes[tote].asked_here OR (asks[point] * on_arrival[point] = 0));
                    IF row >= 0 THEN
                        IF (totes[tote].number = 0) OR totes[tote].unanswered THEN
                            goal := 0;
                        ELSIF goal = 0 THEN
                            goal := $reject;
                        ELSIF way[row + goal] = 0 THEN
                            goal := $reject;
                        END_IF;
                        wanted := way[row + goal];
                        other := totes[tote].via;
                        IF other <> 0 THEN
                            IF starts_at[other] = point THEN
                                wanted := other;
                            ELSIF way[row + starts_at[other]] <> 0 THEN
                                wanted := way[row + starts_at[other]];
                            END_IF;
                        END_IF;
                        IF wanted = 0 THEN
                            wanted := first_out[point];
                        END_IF;
                        IF totes[tote].unanswered AND NOT totes[tote].late THEN
                            ready := ready AND (belts[belt].waited_ms > 2000) AND (supervised_ms > 10000);
                        ELSIF (ins[point] = 1) AND (asks[point] = 0) AND (points[point].set_for <> wanted) THEN
                            points[point].set_for := wanted; (* Ahead of time *)
                            points[point].set_ms := 0;
                        END_IF;
                    END_IF;
                    other := point_loop[point];
                    IF (other <> 0) AND (in_loop[belt] <> other) THEN
                        ready := ready AND belts[other].loop_known
                            AND ((belts[other].loop_limit = 0) OR (belts[other].loop_totes < belts[other].loop_limit));
                    END_IF;
                    (* Rather lose a tote's record than wait for ever for a belt to run empty. *)
                    need := 2;
                    IF ((totes[tote].number = 0) AND (tracked[belt] = 1) AND NOT belts[belt].known)
                        OR (belts[belt].waited_ms > overdue_ms[wanted] + 30000) THEN
                        need := 1;
                    END_IF;
                    lane := wanted;
                    IF (row >= 0) AND (belts[wanted].takes = 0)
                        AND (belts[belt].waited_ms > 2 * headway_ms[wanted] + 1000) THEN
                        IF (goal = 0) AND (way[row + $reject] <> 0) THEN
                            lane := way[row + $reject];
                        ELSIF way_round[row + goal] <> 0 THEN
                            lane := way_round[row + goal];
                        END_IF;
                    END_IF;
                    IF ready AND (belts[lane].takes >= need) AND (belts[belt].waited_ms >= longest_ms) THEN
                        longest_ms := belts[belt].waited_ms;
                        points[point].phase := 1;
                        points[point].source := belt;
                        points[point].wanted := wanted;
                        points[point].onto := lane;
                    END_IF;
                END_IF;
                belt := next_in[belt];
            END_WHILE;
            IF points[point].phase = 1 THEN
                other := point_loop[point];
                IF other <> 0 THEN
                    belts[other].loop_totes := belts[other].loop_totes + 1;
                END_IF;
                IF points[point].set_for <> points[point].onto THEN
                    points[point].set_for := points[point].onto;
                    points[point].set_ms := 0;
                END_IF;
            END_IF;
        END_IF;
        IF (points[point].phase = 1) AND ((table_row[point] < 0) OR (points[point].set_ms >= $divert_ms)) THEN
            points[point].phase := 2;
            points[point].phase_ms := 0;
        END_IF;
    END_FOR;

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
