/** One line of `doctor`. */

import type { Failure } from "../../lib/errors.ts";

export interface Finding {
  id: string;
  /** A lack keeps sandboxes from running. A note costs a feature, or speed. */
  status: "ok" | "note" | "lack";
  detail: string;
  remedy?: string;
}

export const ok = (id: string, detail: string): Finding => ({ id, status: "ok", detail });

export function note(id: string, detail: string, remedy?: string): Finding {
  return { id, status: "note", detail, remedy };
}

export function lack(id: string, detail: string, remedy: string): Finding {
  return { id, status: "lack", detail, remedy };
}

export function lackFrom(id: string, error: unknown): Finding {
  const { message, remedy } = error as Failure;
  return { id, status: "lack", detail: message, remedy };
}

export const isLack = ({ status }: Finding): boolean => status === "lack";
