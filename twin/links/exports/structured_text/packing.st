(* ---- Values as Modbus registers. ---- *)

(* Text as it travels: 32 bytes of UTF-8, two to a word, the first in the high byte, and zeros after its end.
   Copy it as it is wherever you can. Twin_Pack and Twin_Unpack convert printable ASCII. *)
TYPE Twin_Text :
STRUCT
    words : ARRAY[0..15] OF UINT;
END_STRUCT;
END_TYPE

FUNCTION Twin_Same : BOOL
VAR_INPUT
    one : Twin_Text;
    other : Twin_Text;
END_VAR
VAR
    place : DINT;
END_VAR
    Twin_Same := TRUE;
    FOR place := 0 TO 15 DO
        IF one.words[place] <> other.words[place] THEN
            Twin_Same := FALSE;
        END_IF;
    END_FOR;
END_FUNCTION

(* The letters with the codes 32 to 126, from the one at this place on. *)
FUNCTION Twin_Letters : STRING
VAR_INPUT
    place : DINT;
    count : DINT;
END_VAR
    Twin_Letters := MID(
        ' !"#$$%&$'()*+,-./0123456789:;<=>?@ABCDEFGHIJKLMNOPQRSTUVWXYZ[\]^_`abcdefghijklmnopqrstuvwxyz{|}~',
        count, place);
END_FUNCTION

(* Any other letter becomes a question mark. *)
FUNCTION Twin_Pack : Twin_Text
VAR_INPUT
    letters : STRING;
END_VAR
VAR
    packed : Twin_Text;
    place : DINT;
    code : DINT;
    length : DINT;
END_VAR
    length := LEN(letters);
    FOR place := 0 TO 31 DO
        code := 0;
        IF place < length THEN
            code := 126;
            WHILE (code >= 32) AND (Twin_Letters(code - 31, 1) <> MID(letters, 1, place + 1)) DO
                code := code - 1;
            END_WHILE;
            IF code < 32 THEN
                code := 63;
            END_IF;
        END_IF;
        IF (place MOD 2) = 0 THEN
            packed.words[place / 2] := DINT_TO_UINT(code * 256);
        ELSE
            packed.words[place / 2] := packed.words[place / 2] + DINT_TO_UINT(code);
        END_IF;
    END_FOR;
    Twin_Pack := packed;
END_FUNCTION

(* Any other byte becomes a question mark. *)
FUNCTION Twin_Unpack : STRING
VAR_INPUT
    packed : Twin_Text;
END_VAR
VAR
    letters : STRING;
    place : DINT;
    code : DINT;
END_VAR
    letters := '';
    FOR place := 0 TO 31 DO
        code := UINT_TO_DINT(packed.words[place / 2]);
        IF (place MOD 2) = 0 THEN
            code := code / 256;
        ELSE
            code := code MOD 256;
        END_IF;
        IF code = 0 THEN
            EXIT;
        ELSIF (code < 32) OR (code > 126) THEN
            code := 63;
        END_IF;
        letters := CONCAT(letters, Twin_Letters(code - 31, 1));
    END_FOR;
    Twin_Unpack := letters;
END_FUNCTION

FUNCTION Twin_High : UINT
VAR_INPUT
    number : UDINT;
END_VAR
    Twin_High := UDINT_TO_UINT(number / 65536);
END_FUNCTION

FUNCTION Twin_Low : UINT
VAR_INPUT
    number : UDINT;
END_VAR
    Twin_Low := UDINT_TO_UINT(number MOD 65536);
END_FUNCTION

FUNCTION Twin_Joined : UDINT
VAR_INPUT
    high : UINT;
    low : UINT;
END_VAR
    Twin_Joined := UINT_TO_UDINT(high) * 65536 + UINT_TO_UDINT(low);
END_FUNCTION

FUNCTION Twin_Swapped : UINT
VAR_INPUT
    number : UINT;
END_VAR
    Twin_Swapped := (number MOD 256) * 256 + number / 256;
END_FUNCTION

(* The 32 bits of a REAL. They are worked out, since REAL_TO_DWORD rounds the number on this compiler. *)
FUNCTION Twin_Bits : UDINT
VAR_INPUT
    number : REAL;
END_VAR
VAR
    size : REAL;
    exponent : UDINT;
END_VAR
    Twin_Bits := 0;
    size := ABS(number);
    IF (size >= 1.2E-38) AND (size <= 3.4E38) THEN
        exponent := 127;
        WHILE size >= 2.0 DO
            size := size / 2.0;
            exponent := exponent + 1;
        END_WHILE;
        WHILE size < 1.0 DO
            size := size * 2.0;
            exponent := exponent - 1;
        END_WHILE;
        IF number < 0.0 THEN
            exponent := exponent + 256;
        END_IF;
        Twin_Bits := exponent * 8388608 + REAL_TO_UDINT((size - 1.0) * 8388608.0);
    END_IF;
END_FUNCTION
