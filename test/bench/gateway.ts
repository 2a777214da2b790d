import { asRoot, COUNTER_PORT, INTERNET, trusted } from "../lab/mod.ts";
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

async function idleMemory(box) {
  const pids = (await asRoot("pgrep -f 'main.js __[a-z]'")).split("\n");
  await box.inside("curl -s api.test; sleep 5");
  const total = (field) =>
    pids.reduce(
      (sum, pid) =>
        sum +
        Number(
          new RegExp(`^${field}: +(\\d+)`, "m").exec(
            Deno.readTextFileSync(`/proc/${pid}/smaps_rollup`),
          )[1],
        ),
      0,
    ) / 1024;
  // Resident sizes count the executable's pages once for each process. This counts them once.
  const files = pids.map((pid) =>
    /^RssFile:\s+(\d+)/m.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1] / 1024
  );
  const together = total("Anonymous") + Math.max(...files);
  report(
    `${pids.length} idle background processes`,
    `${together.toFixed(0)} MB (resident sizes add up to ${total("Rss").toFixed(0)})`,
    together < 150,
    "under 150 MB",
  );
}

export async function gateway() {
  await using ten = await filtering(10);
  await ten.ok("up");
  await idleMemory(ten);
  await using plain = await trusted();
  await using many = await filtering(10_000);

  const [own, through] = await medians(5, [() => download(plain), () => download(ten)]);
  reportRatio("a download of 1 GiB", through, "podman's own network", own, 1);
  const [direct, few, lots] = await medians(
    9,
    [plain, ten, many].map((box) => () => connection(box)),
  );
  reportRatio("a new connection", few, "podman's own network", direct, 2);
  reportRatio("the same with 10,000 rules", lots, "ten rules", few, 1.2);

  const hold =
    `inet_aton("api.test"); @all = map IO::Socket::INET->new("${INTERNET.v4}:${COUNTER_PORT}"), 1 .. 1000; scalar <$_> for @all;
    for (@all) { print $_ "abc"; shutdown $_, 1 } print scalar grep { <$_> eq "3\\n" } @all`;
  const answered = await ten.ok(["run", "perl", "-MIO::Socket::INET", "-e", hold]);
  report("connections open at once", `${answered} answered`, answered === "1000", "1000");
}
