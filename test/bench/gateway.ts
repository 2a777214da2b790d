import { asRoot, COUNTER_PORT, INTERNET, LAB, trusted, UID } from "../lab/mod.ts";
import { remoteProject } from "../lab/remote.ts";
import { median, medians, report, reportRatio } from "./measure.ts";

const filtering = (rules) => {
  const kinds = [
    (at) => `host${at}.example`,
    (at) => `*.zone${at}.example:443`,
    (at) => `100.${at >> 8}.${at & 255}.0/24`,
  ];
  const others = Array.from({ length: rules - 1 }, (_, at) => kinds[at % 3](at));
  return trusted({
    "sandbox.toml": `[network]\nmode = "filter"\nallow = ${
      JSON.stringify([...others, "api.test"])
    }`,
  });
};

/** Milliseconds for a gigabyte. */
async function download(box) {
  return 1000 * await box.inside("curl -so /dev/null -w '%{time_total}' 'api.test/zeros?1024'");
}

/** The median of 300 connections, each to the first byte of a request's answer, in milliseconds. */
async function connection(box) {
  const script =
    `$to = inet_ntoa(inet_aton("api.test")); for (1 .. 300) { $began = time; $s = IO::Socket::INET->new("$to:80");
    print $s "GET /zeros?0 HTTP/1.0\\r\\nHost: api.test\\r\\n\\r\\n"; <$s> =~ /200/ or die; print 1000 * (time - $began), "\\n" }`;
  return median(
    (await box.ok(["run", "perl", "-MIO::Socket::INET", "-MTime::HiRes=time", "-e", script])).split(
      "\n",
    ).map(Number),
  );
}

/** Of our own processes, and of the engine's clients that they keep running. */
async function idleMemory(box) {
  await box.inside("curl -s api.test; sleep 5");
  const pids = (await asRoot(`sleep 6; pgrep -u ${UID} -f 'main.js __[a-z]|podman.* exec '`)).split(
    "\n",
  );
  const megabytes = (pid, field) =>
    new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1] /
    1024;
  const sum = (values) => values.reduce((total, it) => total + it, 0);
  const total = (field) => sum(pids.map((pid) => megabytes(pid, field)));
  // Resident sizes count an executable's pages once for each process. This counts them once.
  const programs = Object.groupBy(pids, (pid) => Deno.readLinkSync(`/proc/${pid}/exe`));
  const files = Object.values(programs).map((same) =>
    Math.max(...same.map((pid) => megabytes(pid, "RssFile")))
  );
  const together = total("RssAnon") + sum(files);
  report(
    `${pids.length} idle background processes`,
    `${together.toFixed(0)} MB (resident sizes add up to ${total("VmRSS").toFixed(0)})`,
  );
}

/** Where podman's own network is pasta. There is no target. */
export async function pasta() {
  await using ten = await filtering(10);
  await using plain = await trusted();
  const [own, through] = await medians(5, [() => download(plain), () => download(ten)]);
  reportRatio("a download of 1 GiB", through, "pasta", own);
}

export async function remote() {
  await using box = await remoteProject({
    "sandbox.toml": 'network = { mode = "filter", allow = ["api.test"] }',
  });
  await box.ok("trust --yes");
  await box.ok("up");
  const pipe = async () => {
    const began = performance.now();
    const { main } = box.record().containers;
    await box.host(`head -c 1G /dev/zero | docker exec -i ${main} sh -c 'cat >/dev/null'`);
    return performance.now() - began;
  };
  const [raw, through] = await medians(3, [pipe, () => download(box)]);
  reportRatio("a download of 1 GiB on a remote engine", through, "a raw exec pipe", raw);
}

/** The broker, at a key's real address, beside the same requests bare and through the gateway alone. */
export async function broker() {
  await using box = await trusted({
    "sandbox.toml": `network = { mode = "filter", allow = ["www.test"] }
      secrets.KEY.upstream = "https://api.test"`,
  });
  Object.assign(box.env, {
    KEY: "made-up-key-of-a-usual-length",
    SSL_CERT_FILE: `${LAB}/tls/ca.pem`,
  });
  await box.inside("truncate -s 1G /tmp/large");
  const curl = `curl -s --http1.1 --cacert "$SSL_CERT_FILE" -H "x-api-key: $KEY"`;

  // An agent keeps its connection, so the first request of each run is left out.
  const requests =
    `${curl} -d {} -w '%{stderr}%{time_starttransfer}\\n' 'https://api.test/zeros?0#[0-100]' 2>&1`;
  const firstByte = (side) => async () =>
    median((await box[side](requests)).split("\n").slice(1).map((it) => 1000 * it));
  const [bare, brokered] = await medians(5, [firstByte("host"), firstByte("inside")]);
  const later = brokered - bare;
  report(
    "a reply's first byte through the broker",
    `${later.toFixed(1)} ms later than bare`,
    later <= 5,
    "5 ms",
  );

  const upload = (host) => async () =>
    1000 *
    await box.inside(
      `${curl} -fo /dev/null -H Expect: -T /tmp/large -w '%{time_total}' https://${host}/sink`,
    );
  const [plain, swapped] = await medians(3, [upload("www.test"), upload("api.test")]);
  reportRatio("an upload of 1 GiB through the broker", swapped, "the gateway alone", plain, 2);

  await box.ok("stop");
  await box.inside(`${curl} https://api.test`);
  const pid = await asRoot(`pgrep -P ${box.supervisor()} -f __gateway`);
  const megabytes = (field) =>
    new RegExp(`${field}:\\s+(\\d+)`).exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1] / 1024;
  const before = megabytes("VmRSS");
  await box.inside(
    `for _ in $(seq 300); do ${curl} 'https://api.test/zeros?1024' | sleep 15 & done; wait`,
  );
  const grown = megabytes("VmHWM") - before;
  report(
    "the gateway with 300 stalled readers",
    `${grown.toFixed(0)} MB more`,
    grown < 200,
    "under 200 MB",
  );
}

export async function gateway() {
  await using ten = await filtering(10);
  await ten.ok("up");
  await idleMemory(ten);
  await using plain = await trusted();
  await using many = await filtering(10_000);

  const [own, through] = await medians(5, [() => download(plain), () => download(ten)]);
  reportRatio("a download of 1 GiB", through, "slirp4netns", own);
  const [direct, few, lots] = await medians(
    9,
    [plain, ten, many].map((box) => () => connection(box)),
  );
  reportRatio("a new connection", few, "podman's own network", direct);
  reportRatio("the same with 10,000 rules", lots, "ten rules", few, 1.2);

  const hold =
    `inet_aton("api.test"); @all = map IO::Socket::INET->new("${INTERNET.v4}:${COUNTER_PORT}"), 1 .. 1000; scalar <$_> for @all;
    for (@all) { print $_ "abc"; shutdown $_, 1 } print scalar grep { <$_> eq "3\\n" } @all`;
  const answered = await ten.ok(["run", "perl", "-MIO::Socket::INET", "-e", hold]);
  report("connections open at once", `${answered} answered`, answered === "1000", "1000");
}
