/** Breaks of undo. */

export default {
  "undo": [
    [[
      'settings, ["ls-files", "-oz", "--directory"]',
      'settings, ["ls-files", "-oz", "--exclude-standard"]',
    ]],
    /gone for good/,
  ],
  "undo-agent-only": [
    [["await changedByUser(viewer.store, then, now)", "[]"]],
    /took back an edit/,
  ],
};
