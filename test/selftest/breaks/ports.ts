/** Breaks of forwarded ports. */

export default {
  "ports-loopback": [
    [["field.shortPort(LOOPBACK)", 'field.shortPort("*")']],
    /a port with no address is open on/,
  ],
};
