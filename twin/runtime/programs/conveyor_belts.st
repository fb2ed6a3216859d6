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
