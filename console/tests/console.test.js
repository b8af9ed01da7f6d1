import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, before, test } from "node:test";
import { openPage, startDemo } from "./demo.js";

let demo;
before(async () => (demo = await startDemo()));
after(() => demo.stop());

const rows = (app, statement) => JSON.parse(demo.command("query", app, statement, "--format", "json")).rows;

async function write(page, statement) {
  await page.getByLabel("Statement", { exact: true }).press("ControlOrMeta+a");
  await page.keyboard.press("Backspace");
  await page.keyboard.insertText(statement);
}

function view(name, title, body, scheme) {
  test(title, async () => {
    const page = await openPage(demo, scheme);
    await page.push(name);
    await body(page);
    assert.deepEqual(page.troubles, []);
    await page.close();
  });
}

view("System", "a click on a type shows samples", async (page) => {
  await page.push("Book");
  await page.sees("Frankenstein");
  await page.sees(/\d ms at 127/);
  await page.shoot("system");
});

view("Query", "a statement is completed, checked and run", async (page) => {
  await write(page, "");
  await page.keyboard.type("MATCH (c:Cus");
  await page.getByRole("option", { name: /Customer/ }).waitFor();
  await write(page, "MATCH (b:Book) RETURN 'é', b.titel");
  await page.sees("did you mean `title`?");
  assert.equal(await page.locator(".cm-lintRange-error").innerText(), "titel");
  await write(
    page,
    "MATCH (c:Customer {id: $c})-[:wishes]->(b)<-[:hasWritten]-(a) RETURN c, b, a, 9007199254740993 AS n",
  );
  await page.locator("input[name=c]").fill("1");
  await page.push("Run");
  await page.getByRole("cell", { name: "9007199254740993" }).first().waitFor();
  await page.shoot("table");
  await page.push("Graph");
  await page.push("Book Emma");
  await page.sees(/Book Emma has 2 edges/);
  await page.shoot("graph");
});

view("Plan", "the slider changes the plan, and three strategies are timed", async (page) => {
  await page.choose("CheckConsistency", { c: "1", b: "3" });
  await page.push("paper");
  const treeAt = async (key, offset) => {
    await page.getByRole("slider").press(key);
    assert.equal(await page.locator("output").innerText(), offset);
    await page
      .locator(".tree")
      .first()
      .getByText(key === "End" ? /cost 10,000,00/ : "cost 1", { exact: true })
      .first()
      .waitFor();
    await page.locator("[aria-busy]").waitFor({ state: "detached" });
    return page.locator(".tree").first().locator(".code").allInnerTexts();
  };
  assert.notDeepEqual(await treeAt("End", "10,000,000"), await treeAt("Home", "0"));
  await page.reload();
  await page.push("Plan");
  await page.choose("AdvertiseAuthor", { c: "1" });
  await page.sees("2 remote blocks");
  await page.push("Time all three");
  await page.locator(".timeline").nth(2).waitFor();
  const counts = await page
    .locator(".timeline")
    .evaluateAll((all) => all.map((it) => it.querySelectorAll("details").length));
  assert.ok(counts[0] > counts[1] && counts[1] > counts[2], String(counts));
  await page.shoot("plan");
});

view(
  "Rewrite",
  "a purchase is previewed and committed by keyboard, in the dark",
  async (page) => {
    const sellings = () => rows("Publisher", "MATCH (b:Book {id: 5}) RETURN b.sellings")[0][0];
    await page.getByLabel("Subject").focus();
    await page.keyboard.type("rule Buy");
    for (const key of ["Tab", "1", "Tab", "5", "Enter"]) await page.keyboard.press(key);
    await page.sees("sellings 240 → 241");
    assert.equal(sellings(), 240);
    await page.shoot("rewrite");
    for (const key of ["Tab", "Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    await page.sees("Committed:");
    assert.equal(sellings(), 241);
  },
  "dark",
);

view("Rewrite", "a program is stepped through, with its backtracking", async (page) => {
  await page.choose("BuyBestseller", { c: "2" });
  await page.push("Preview");
  await page.sees("All 3 steps together");
  for (const [key, heading, change] of [
    ["Forward ▶", "Step 1 of 3: BuyWish", "sellings 80 → 81"],
    ["Forward ▶", "Step 2 of 3: backtrack", "sellings 81 → 80"],
    ["Forward ▶", "Step 3 of 3: BuyWish", "Book Frankenstein: sellings"],
    ["◀ Back", "Step 2 of 3", "sellings 81 → 80"],
  ]) {
    await page.push(key);
    await page.sees(heading);
    await page.sees(change);
  }
  await page.shoot("program");
});

view("Query", "markup in data stays text", async (page) => {
  const title = "<img src=x onerror=alert(1)><script>alert(2)</script>";
  demo.command("query", "Publisher", "CREATE (:Book {id: 90, title: $title})", "--param", `title=${title}`);
  await write(page, "MATCH (b:Book {id: 90}) RETURN b, b.title AS `<b>x</b>`");
  await page.push("Run");
  for (const form of ["Table", "JSON", "Graph"]) {
    await page.push(form);
    await page.sees(title.slice(0, 28));
    assert.equal(await page.locator("main img, main script, th b").count(), 0);
  }
});

view("Query", "large results and hubs say what is left out", async (page) => {
  demo.command(
    "query",
    "Shop",
    "CREATE (c:Customer {id: 99, name: 'Hub'}) FOREACH (n IN range(1, 100000) | CREATE (c)-[:has]->(:Order))",
  );
  await write(page, "MATCH (:Customer {id: 99})-[:has]->(o) RETURN o");
  await page.push("Run");
  await page.sees("Showing the first 500 of 100,000 rows");
  await page.push("Graph");
  await page.sees("Showing 150 of 100,000 elements");
  await write(page, "MATCH (c:Customer {id: 99}) RETURN c");
  await page.push("Run");
  await page.push("Customer Hub");
  await page.sees("Showing 25 of the 100,000 edges");
  await page.push("Table");
  await write(page, "UNWIND range(1, 1000000000) AS n RETURN n, 'some text that takes room'");
  await page.push("Run");
  await page.sees("the rest was not fetched");
  assert.ok((await page.locator("*").count()) < 3000);
});

test("no token is left in the address or the log, and another origin cannot call", async () => {
  const [page, token] = [await openPage(demo), demo.command("token", "Shop").trim()];
  const origin = new URL(demo.link).origin;
  assert.equal(page.url(), `${origin}/`);
  assert.ok(!demo.log.includes(token) && !(await page.evaluate(() => JSON.stringify(sessionStorage))).includes(token));
  assert.match(
    (await fetch(origin)).headers.get("content-security-policy"),
    /default-src 'none'; script-src 'self'; style-src 'self'/,
  );
  const other = createServer((_, response) => response.end("<p>elsewhere")).listen(0, "127.0.0.1");
  await once(other, "listening");
  await page.goto(`http://127.0.0.1:${other.address().port}/`);
  const request = {
    method: "POST",
    headers: { authorization: `Bearer ${token}` },
    body: '{"query": "CREATE (:Customer {id: 77, name: \'\'})"}',
  };
  assert.equal(
    await page.evaluate(
      ([url, options]) =>
        fetch(url, options).then(
          () => "answered",
          () => "refused",
        ),
      [`${origin}/v1/query`, request],
    ),
    "refused",
  );
  assert.deepEqual(rows("Shop", "MATCH (c:Customer {id: 77}) RETURN c"), []);
  other.close();
  await page.goto(`${origin}/#login.1.0`);
  await page.sees("has expired");
  await page.shoot("login");
  await page.close();
});

view("System", "a stopped peer is reported", async (page) => {
  process.kill(demo.publisher, "SIGTERM");
  await page.locator("header").getByText("down").waitFor();
  await page.push("Book");
  await page.getByRole("alert").getByText("cannot reach Publisher").waitFor();
  await page.shoot("down");
});
