/** Inside. They are root's. */
export const HINTS = "/opt/tools/hints";
