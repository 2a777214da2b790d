/** Breaks of trust. */

export default {
  "unapproved-config": [
    [["src/config/approval/views.ts", 'return user === "root" ||', 'return user !== "root" ||']],
    /a config can run its script as root; .*through a link; have root load its libraries$/,
  ],
};
