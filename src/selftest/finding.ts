/** One line of `doctor`. */

export interface Finding {
  id: string;
  /** A lack keeps sandboxes from running. A note costs a feature, or speed. */
  status: "ok" | "note" | "lack";
  detail: string;
  remedy?: string;
}

export const ok = (id: string, detail: string): Finding => ({ id, status: "ok", detail });
export const note = (id: string, detail: string, remedy?: string): Finding => ({
  id,
  status: "note",
  detail,
  remedy,
});
export const lack = (id: string, detail: string, remedy: string): Finding => ({
  id,
  status: "lack",
  detail,
  remedy,
});

export const isLack = ({ status }: Finding): boolean => status === "lack";
