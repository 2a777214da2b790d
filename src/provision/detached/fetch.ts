/** Asks the folder of a detached command for its state and for the next piece of its output. */

import { toByteString } from "../../../lib/bytes.ts";
import { Failure } from "../../../lib/errors.ts";
import findLeader from "../../inside/find_leader.sh" with { type: "text" };
import { joinScripts } from "../../../lib/shell_text.ts";
import type { Piece, RunOutput } from "./output.ts";
import { RUNS_FOLDER } from "./runner.ts";
import fetchScript from "./fetch.sh" with { type: "text" };

/** Runs a script with HOME's path and then `args` for arguments, and gives what it printed. */
export type RunScript = (script: string, args: string[]) => Promise<Uint8Array>;

const MAX_PIECE_BYTES = 8 * 1024 * 1024;
const MAX_HEADER_BYTES = 64;
export const MAX_ANSWER_BYTES = MAX_HEADER_BYTES + MAX_PIECE_BYTES;

const FETCH = joinScripts(findLeader, fetchScript);

export const FORGET = `rm -rf "$1/${RUNS_FOLDER}/$2"`;

export interface FetchedPiece extends Piece {
  /** A number is the command's exit code. */
  state: "running" | "gone" | "timeout" | number;
  isWhole: boolean;
  hasMore: boolean;
}

const HEADER = /^(running|gone|timeout|\d{1,3}) ([01]) ([01]) (\d{1,15}) (\d{1,8})\n/;

/** An engine can lose the end of an answer and still report success, so the length is checked. */
export function parseAnswer(answer: Uint8Array, offset: number): FetchedPiece {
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
    state: /^\d/.test(state!) ? Number(state) : state as FetchedPiece["state"],
    isWhole: whole === "1",
    hasMore: more === "1",
    start: Number(start),
    bytes,
  };
}

/** Adds one piece to `output`, or nothing if this fails. */
export async function fetchPiece(
  runScript: RunScript,
  id: string,
  output: RunOutput,
): Promise<FetchedPiece> {
  const offset = output.end;
  const args = [RUNS_FOLDER, id, `${offset}`, `${MAX_PIECE_BYTES}`];
  const answer = parseAnswer(await runScript(FETCH, args), offset);
  output.append(answer);
  return answer;
}
