/** Asks the folder of a detached command for its state and for the next piece of its output. */

import { toByteString } from "../../../lib/bytes.ts";
import { Failure } from "../../../lib/errors.ts";
import { FIND_LEADER } from "../../inside/session_control.ts";
import type { Output, Piece } from "./output.ts";
import { RUNS_FOLDER } from "./runner.ts";

/** Runs a script with HOME's path and then `args` for arguments, and gives what it printed. */
export type RunFolder = (script: string, args: string[]) => Promise<Uint8Array>;

const MAX_PIECE_BYTES = 8 * 1024 * 1024;
const MAX_HEADER_BYTES = 64;
export const MAX_ANSWER_BYTES = MAX_HEADER_BYTES + MAX_PIECE_BYTES;

/**
 * Arguments: HOME, the id and an offset. The order matters: a runner that has gone has written its
 * `exit` or never will, and once there is an `exit` the output is complete.
 */
const FETCH = `set +e
${FIND_LEADER}
news=gone whole=1 offset=$3 start=$3 length=0 more=0 at= next=
! find_leader "$2" 2>/dev/null || news=running
if cd "$1/${RUNS_FOLDER}/$2" 2>/dev/null; then
  [ -f exit ] && read -r line <exit && news=$line
  [ -e whole ] || whole=0
  for part in output/*; do
    part=\${part#*/}
    case $part in *[!0-9]*) continue ;; esac
    if [ $part -le $offset ]; then [ $part -le \${at:-0} ] && [ "$at" ] || at=$part
    else [ "$next" ] && [ $part -ge $next ] || next=$part more=1
    fi
  done
fi
measure() { size=$(wc -c <output/$at) && length=$((at + size - start)) || exit; }
[ -z "$at" ] || measure
if [ $length -le 0 ] && [ "$next" ]; then at=$next start=$next; measure; fi
[ $length -ge 0 ] || length=0
[ $length -le ${MAX_PIECE_BYTES} ] || length=${MAX_PIECE_BYTES} more=1
echo "$news $whole $more $start $length"
[ $length = 0 ] || tail -c +$((start - at + 1)) output/$at | head -c $length`;

export const FORGET = `rm -rf "$1/${RUNS_FOLDER}/$2"`;

export interface Answer extends Piece {
  /** A number is the command's exit code. */
  state: "running" | "gone" | "timeout" | number;
  isWhole: boolean;
  hasMore: boolean;
}

const HEADER = /^(running|gone|timeout|\d{1,3}) ([01]) ([01]) (\d{1,15}) (\d{1,8})\n/;

/** An engine can lose the end of an answer and still report success, so the length is checked. */
export function parseAnswer(answer: Uint8Array, offset: number): Answer {
  const [header, state, whole, more, start, length] =
    HEADER.exec(toByteString(answer.subarray(0, MAX_HEADER_BYTES))) ?? [];
  // An exit code of 256 would become our own 0.
  if (!header || Number(state) > 255 || Number(start) < offset) {
    throw new Failure("the sandbox's account of the command makes no sense");
  }
  const bytes = answer.subarray(header.length);
  if (bytes.length !== Number(length)) {
    throw new Failure(`${bytes.length} bytes of output came in place of ${length}`);
  }
  return {
    state: /^\d/.test(state!) ? Number(state) : state as Answer["state"],
    isWhole: whole === "1",
    hasMore: more === "1",
    start: Number(start),
    bytes,
  };
}

/** Adds one piece to `output`, or nothing if this fails. */
export async function fetchPiece(reach: RunFolder, id: string, output: Output): Promise<Answer> {
  const offset = output.end;
  const answer = parseAnswer(await reach(FETCH, [id, String(offset)]), offset);
  output.append(answer);
  return answer;
}
