/** The few kinds of value that are known to give nothing away. Every other is hidden. */

const SECRET_NAME = /secret|passw|pass(_|$)|pwd|token|key|salt|pin(_|$)|otp|credential|private/i;

/** Behind these, even a name such as `TOKEN_TTL` stands for a setting. */
const NUMBER_NAME =
  /(^|[_.-])(port|timeout|ttl|interval|delay|retries|attempts|workers|threads|concurrency|limit|size|count|rounds|length|max|min|ms|secs|seconds|minutes|hours|days|level|version|db)([_.-]|$)/i;

const WORDS = new Set(
  `true false yes no on off 0 1 null none enabled disabled auto default
  development dev production prod test testing staging local ci
  trace debug verbose info notice warn warning error fatal silent json text pretty
  localhost 127.0.0.1 0.0.0.0 ::1 http https tcp smtp utf8 utf-8 utf8mb4 utc en en_us en-us
  postgres postgresql pgsql mysql mariadb sqlite sqlite3 redis memory file sync array log stack`
    .split(/\s+/),
);

export const LOCAL_HOST = /^(localhost|127\.0\.0\.1|0\.0\.0\.0|\[::1\])$/i;

/** Short words, as a database or a route is called. A token in a path is longer, or less plain. */
export const PLAIN_PATH = /^(\/([a-z]{1,12}([_.-][a-z]{1,12}){0,2}\d?|\d{1,2})){0,3}\/?$/;

const ADDRESS = /^(?:[a-z][a-z\d+]{1,19}:\/\/)?([^/]*?)(?::\d{1,5})?(\/.*)?$/;
const DATABASE_FILE = /^(file:|sqlite3?:\/{0,3})?(:memory:|[a-z./_-]{1,40}\.(db|sqlite3?))$/;

function isLocalAddress(value: string): boolean {
  const [, host = "", path = ""] = ADDRESS.exec(value) ?? [];
  return LOCAL_HOST.test(host) && PLAIN_PATH.test(path);
}

export function isHarmless(name: string, value: string): boolean {
  if (value.length > 200) return false;
  if (!value || DATABASE_FILE.test(value) || value.split(",").every(isLocalAddress)) return true;
  const isSecret = SECRET_NAME.test(name);
  if (/^\d{1,6}$/.test(value) && NUMBER_NAME.test(isSecret ? name.split(/[_.-]/).at(-1)! : name)) {
    return true;
  }
  return isSecret ? /^(true|false)$/i.test(value) : WORDS.has(value.toLowerCase());
}
