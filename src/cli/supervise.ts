import { currentHost } from "../host/user.ts";
import { Slot } from "../sandbox/sandbox.ts";
import * as supervisor from "../sandbox/supervisor.ts";
import type { Handler } from "./options.ts";

export const supervise: Handler = (_, [id = ""]) =>
  supervisor.supervise(new Slot(currentHost(), id));
