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
