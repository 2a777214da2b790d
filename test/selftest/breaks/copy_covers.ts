/** Breaks of the filtered copy's covers. */

export default {
  "copy-stand-in": [
    [["this.#known!.secrets.get(path)", "undefined"]],
    /a secret that no pattern excludes is in the copy/,
  ],
  "copy-changes-wait": [
    [['this.#ledger.offers.has(path) || classify(path) === "host-run"', "false"]],
    /came back from the copy/,
  ],
};
