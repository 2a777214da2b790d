/** Breaks of trust. */

export default {
  "unapproved-config": [
    [['return user === "root" ||', 'return user !== "root" ||']],
    /a config can run its script as root; .*through a link; have root load its libraries$/,
  ],
};
