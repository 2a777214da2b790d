const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Calls back in place of dying, until the result is disposed. */
export function onInterrupt(listener: (name: typeof SIGNALS[number]) => void): Disposable {
  const stack = new DisposableStack();
  for (const name of SIGNALS) {
    const call = () => listener(name);
    Deno.addSignalListener(name, call);
    stack.defer(() => Deno.removeSignalListener(name, call));
  }
  return stack;
}

/** Makes Ctrl-Z wait for `pause("STOP")` before it stops us, and calls `pause("CONT")` after. */
export function onSuspend(pause: (name: "STOP" | "CONT") => Promise<void>): Disposable {
  let isStopping = false;
  const suspend = async () => {
    if (isStopping) return;
    isStopping = true;
    await pause("STOP");
    Deno.kill(Deno.pid, "SIGSTOP");
    isStopping = false;
    await pause("CONT");
  };
  Deno.addSignalListener("SIGTSTP", suspend);
  return { [Symbol.dispose]: () => Deno.removeSignalListener("SIGTSTP", suspend) };
}
