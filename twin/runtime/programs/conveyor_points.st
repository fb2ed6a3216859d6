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
