// The real demo as two processes, and a page in headless Chromium that is logged in to it.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const pleach = process.env.PLEACH ?? join(import.meta.dirname, "../../target/debug/pleach");
const onPath = (name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name));

export async function startDemo() {
  const server = spawn(pleach, ["demo", "--serve"], { stdio: ["ignore", "ignore", "pipe"] });
  const demo = { log: "" };
  server.stderr.on("data", (text) => (demo.log += text));
  while (!/Shop is up.*\n/.test(demo.log)) await once(server.stderr, "data");
  const config = /--config (\S+)/.exec(demo.log)[1];
  const executablePath =
    process.env.CHROMIUM ?? ["chromium", "chromium-browser", "google-chrome"].flatMap(onPath).find(existsSync);
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ];
  const browser = await chromium.launch({ executablePath, args });
  return Object.assign(demo, {
    browser,
    link: /Shop is up.* (http\S+)/.exec(demo.log)[1],
    publisher: Number(/Publisher is up \(process (\d+)/.exec(demo.log)[1]),
    command: (...words) => execFileSync(pleach, ["--config", config, ...words], { encoding: "utf8", stdio: "pipe" }),
    async stop() {
      await browser.close();
      server.kill("SIGTERM");
      await once(server, "exit");
    },
  });
}

/** `page.troubles` gathers errors, breaches of the content security policy, and requests to other hosts. */
export async function openPage(demo, colorScheme = "light") {
  const page = await (await demo.browser.newContext({ viewport: { width: 1280, height: 800 }, colorScheme })).newPage();
  page.setDefaultTimeout(20_000);
  page.troubles = [];
  page.on("pageerror", (error) => page.troubles.push(error.stack));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && page.troubles.push(message.text()));
  page.on(
    "request",
    (request) => new URL(request.url()).host !== new URL(demo.link).host && page.troubles.push(request.url()),
  );
  page.push = (name) => page.getByRole("button", { name, exact: true }).click();
  page.sees = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  page.choose = async (name, values = {}) => {
    await page.getByLabel("Subject").selectOption(name);
    for (const [field, value] of Object.entries(values)) await page.locator(`input[name=${field}]`).fill(value);
  };
  // PLEACH_SHOTS names a folder for screenshots.
  page.shoot = async (name) => {
    if (!process.env.PLEACH_SHOTS) return;
    await page.waitForTimeout(500);
    await page.screenshot({ path: join(process.env.PLEACH_SHOTS, `${name}.png`), fullPage: true });
  };
  await page.goto(demo.link);
  await page.sees("this application");
  return page;
}
