import assert from "node:assert/strict";
import * as fc from "fast-check";
import { encode } from "../../../lib/bytes.ts";
import { isWithin } from "../../../lib/files.ts";
import { forAll } from "../../support.ts";
import { mirrored, other } from "./fixture.ts";

const SIDES = ["host", "copy"];
const side = fc.constantFrom(...SIDES);
const path = fc.constantFrom("a", "b", "d", "d/a", "d/e", "d/e/a", "d/s.key", "s.key");
const deed = (weight, verb, detail = fc.constant("")) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(verb), side, path, detail),
});
const move = fc.oneof(
  deed(6, "write"),
  deed(2, "append"),
  deed(2, "remove"),
  deed(2, "rename", path),
  deed(2, "chmod", fc.constantFrom("700", "750", "777")),
  deed(2, "link", fc.constantFrom("a", "/usr/bin/env", "/etc/passwd")),
  deed(1, "twin", path),
  deed(3, "open"),
  deed(3, "log"),
  deed(4, "flush"),
  // A pass that has heard of only one folder.
  deed(3, "pass", fc.constantFrom("", "d", "d/e")),
  deed(2, "kill", fc.constantFrom("list", "read", "write", "digests")),
);

const isHidden = (name) => name.endsWith(".key");
const isNear = (a, b) => isWithin(a, b) || isWithin(b, a);
const linesOf = (tree) => Object.values(tree).flatMap(({ text }) => text.match(/#.*/g) ?? []);
/** A folder's time moves with its entries, on either side. */
const essence = (it) => it?.mode.startsWith("4") ? it.mode : it;

/** What must hold, worked out from what each side did and from nothing of the mirror's. */
class Model {
  /** A line is live from when it is written until someone removes it, on either side. */
  live = new Set();
  /** By side, the paths that it has changed since they were last in step, and how it left them. */
  changed = { host: new Map(), copy: new Map() };
  open = [];

  noteDeed(where, before, after) {
    const [had, has] = [new Set(linesOf(before)), new Set(linesOf(after))];
    this.live = this.live.difference(had.difference(has)).union(has.difference(had));
    for (const name of Object.keys({ ...before, ...after })) {
      const [a, b] = [before[name], after[name]];
      if (JSON.stringify(essence(a)) !== JSON.stringify(essence(b))) {
        this.changed[where].set(name, b);
      }
    }
  }

  /** Whether anything could stand in a path's way. */
  mayBeHeld(name, trees) {
    const near = (names) => [...names].some((it) => isNear(it, name));
    const isOdd = ([it, { text }]) =>
      isHidden(it) || text === "-> /etc/passwd" || text === "-> /usr/bin/env";
    const odd = SIDES.flatMap((it) => Object.entries(trees[it])).filter(isOdd).map(([it]) => it);
    return SIDES.every((it) => near(this.changed[it].keys())) || near(odd) || this.open.length > 0;
  }

  judge(trees, listed) {
    const lines = SIDES.flatMap((it) => linesOf(trees[it]));
    assert.deepEqual([...this.live].filter((line) => !lines.includes(line)), [], "lost");
    assert.deepEqual(listed.filter((name) => !this.mayBeHeld(name, trees)), [], "held for nothing");
    const isListed = (name) => listed.some((it) => isWithin(name, it));
    const isKept = (name) =>
      SIDES.some((it) =>
        Object.keys(trees[it]).some((inner) =>
          inner !== name && isWithin(inner, name) && (isHidden(inner) || isListed(inner))
        )
      );
    for (const name of Object.keys({ ...trees.host, ...trees.copy })) {
      if (isListed(name) || isKept(name) || isHidden(name) && !trees.copy[name]?.text) continue;
      assert.deepEqual(trees.copy[name], trees.host[name], `${name} is neither in step nor listed`);
    }
    for (const where of SIDES) {
      for (const [name, left] of this.changed[where]) {
        if (this.mayBeHeld(name, trees) || listed.some((it) => isNear(it, name))) continue;
        assert.deepEqual(essence(trees[other(where)][name]), essence(left), `${name} was undone`);
      }
    }
    for (const all of Object.values(this.changed)) {
      for (const name of all.keys()) if (!listed.some((it) => isNear(it, name))) all.delete(name);
    }
  }
}

const plain = (name) => `[ ! -h ${name} ] && [ ! -h d ] && [ ! -h d/e ]`;
const SCRIPTS = {
  write: (name, line) => `mkdir -p $(dirname ${name}) && ${plain(name)} && echo '${line}' >${name}`,
  append: (name, line) => `${plain(name)} && echo '${line}' >>${name}`,
  remove: (name) => `${plain(".")} && rm -rf ${name}`,
  rename: (name, _, to) => `${plain(".")} && mv -T ${name} ${to}`,
  chmod: (name, _, mode) => `${plain(name)} && chmod ${mode} ${name}`,
  link: (name, _, target) => `${plain(".")} && ln -sfT ${target} ${name}`,
  twin: (name, _, to) => `${plain(name)} && ln -T ${name} ${to}`,
};

Deno.test("links, open files, modes, lost events and kills: all crosses or is listed, and nothing is lost", async () => {
  await forAll(
    fc.asyncProperty(
      fc.array(move, { minLength: 8, maxLength: 30, size: "max" }),
      async (moves) => {
        using it = mirrored({ keep: "", kept: "", "s.key": "secret of the host" }, ["*.key"]);
        using files = new DisposableStack();
        const model = new Model();
        const flush = async () => {
          const listed = Object.keys(await it.flush());
          model.judge({ host: it.details("host"), copy: it.details("copy") }, listed);
          return listed;
        };
        const act = (where, work) => {
          const before = it.details(where);
          work();
          model.noteDeed(where, before, it.details(where));
        };
        await flush();
        for (const [turn, [verb, where, name, detail]] of moves.entries()) {
          const line = `#${where} ${turn}.`;
          // The user may show a secret by giving it another name. That is not the mirror's doing.
          if (["rename", "twin"].includes(verb) && where === "host" && isHidden(name)) continue;
          if (verb === "flush") await flush();
          else if (verb === "pass") await it.mirror.look([detail]).then(() => it.mirror.carry());
          else if (verb === "kill") {
            const [end, call] = [it.ends[where], it.ends[where][detail].bind(it.ends[where])];
            end[detail] = (...args) =>
              call(...args).then(() => Promise.reject(new Error("killed")));
            await it.flush().catch((error) => assert.equal(error.message, "killed"));
            it.restart();
          } else if (verb === "open") {
            if (!it.details(where)[name]?.mode.startsWith("10")) continue;
            const file = files.use(Deno.openSync(`${it.roots[where]}/${name}`, { append: true }));
            model.open.push({ where, file });
          } else if (verb === "log") {
            for (const [at, { where, file }] of model.open.entries()) {
              act(where, () => file.writeSync(encode(`${line}${at}\n`)));
            }
          } else {act(
              where,
              () => it[where](`(${SCRIPTS[verb](name, line, detail)}) 2>/dev/null || :`),
            );}
          if (SCRIPTS[verb]) {
            model.open = model.open.filter(({ file }) => file.statSync().nlink || file.close());
          }
          // Only a side's own deed may take the last name of a file that it has open.
          assert.ok(model.open.every(({ file }) => file.statSync().nlink), "replaced while open");
        }
        await flush();
        assert.doesNotMatch(JSON.stringify(it.inCopy()), /secret of the host/);
        assert.ok(
          !Object.values(it.onHost()).includes("-> /etc/passwd") ||
            moves.some(([verb, where]) => verb === "link" && where === "host"),
        );
        files.dispose();
        await it.mirror.choose(Object.keys(await it.flush()), "host");
        await it.mirror.choose(Object.keys(await it.flush()), "host");
        assert.deepEqual(await it.flush(), {});
        assert.doesNotMatch(Object.keys({ ...it.onHost(), ...it.inCopy() }).join(), /sync-tmp/);
      },
    ),
    40,
  );
});

const guardedPath = fc.constantFrom(
  ...["a", "d", "d/a", ".env", "d/.env", ".envrc", "d/.envrc", ".vscode", ".vscode/t"],
);
const guardedMove = fc.tuple(
  fc.constantFrom(
    ...["write", "write", "write", "append", "append", "remove", "rename", "twin", "link"],
    ...["flush", "flush", "pass", "kill", "accept", "discard"],
  ),
  side,
  guardedPath,
  guardedPath,
);

const isRun = (name) => /(^|\/)\.(envrc|vscode)(\/|$)/.test(name) && !name.endsWith("/");
const holdsSecret = (text) => text.includes("=hush-");
const pick = (tree, test) => Object.fromEntries(Object.entries(tree).filter((it) => test(...it)));

Deno.test("protected paths: no secret goes in, nothing comes out unreviewed, and nothing is lost", async () => {
  await forAll(
    fc.asyncProperty(
      fc.array(guardedMove, { minLength: 8, maxLength: 24, size: "max" }),
      async (moves) => {
        const secret = (turn) => `TOKEN=hush-${turn}-0451-0451`;
        using it = mirrored({
          keep: "",
          "d/.env": `${secret(0)}\n`,
          ".vscode/t": "1\n",
          ".envrc": "1\n",
        });
        const usersOwn = () => pick(it.onHost(), (name, text) => isRun(name) || holdsSecret(text));
        /** Whatever the mirror does by itself. */
        const carry = async (work) => {
          const before = usersOwn();
          await work();
          assert.deepEqual(usersOwn(), before);
          assert.deepEqual(pick(it.inCopy(), (_, text) => holdsSecret(text)), {});
          assert.deepEqual(pick(it.onHost(), (_, text) => /^TOKEN=(?!hush-)/m.test(text)), {});
        };
        const flush = async () => {
          const written = Object.values(pick(it.inCopy(), isRun)).join().match(/#copy \d+\./g) ??
            [];
          await carry(() => it.review());
          const kept = JSON.stringify([it.inCopy(), it.diffs]);
          const lost = written.filter((line) => !kept.includes(line) && !settled.includes(line));
          assert.deepEqual(lost, []);
        };
        let settled = "";
        await flush();
        for (const [turn, [verb, where, name, other]] of moves.entries()) {
          if (verb === "flush") await flush();
          else if (verb === "pass") {
            await carry(() => it.mirror.look([""]).then(() => it.mirror.carry()));
          } else if (verb === "kill") {
            const write = it.ends[where].write.bind(it.ends[where]);
            it.ends[where].write = (...args) =>
              write(...args).then(() => Promise.reject(new Error("killed")));
            await carry(() => it.flush().catch((error) => assert.equal(error.message, "killed")));
            it.restart();
          } else if (verb === "accept" || verb === "discard") {
            await flush();
            await it.review(verb).catch(({ message }) => assert.match(message, /^could not write/));
            settled += it.diffs + JSON.stringify(it.onHost());
          } else {
            const isSecret = where === "host" && name.endsWith(".env");
            // The user may show a secret by giving it a plain name before we have seen it.
            if (isSecret && verb === "rename") continue;
            if (where === "host" && verb === "twin") continue;
            const line = isSecret ? secret(turn) : `#${where} ${turn}.`;
            const script = SCRIPTS[verb](name, line, verb === "link" ? "keep" : other);
            it[where](
              `([ ! -h .vscode ] || [ ${name} = .vscode -a ${verb} = remove ] && ${script}) 2>/dev/null || :`,
            );
            if (where === "host") settled += JSON.stringify(it.onHost());
          }
        }
        await flush();
        for (let round = 0; round < 3; round++) {
          await carry(() => it.review("discard"));
          await carry(async () => it.mirror.choose(Object.keys(await it.flush()), "host"));
        }
        assert.deepEqual([await it.review(), await it.flush()], [[], {}]);
        const apart = it.listed.apart.map(({ path }) => path);
        const isPlain = (name) =>
          isRun(name) && !holdsSecret(it.onHost()[name] ?? "") && !apart.includes(name);
        assert.deepEqual(pick(it.inCopy(), isPlain), pick(it.onHost(), isPlain));
      },
    ),
    15,
  );
});
