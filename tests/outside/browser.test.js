// The live board and the admin page, in headless Chromium. Screenshots go to target/screenshots/.

import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { chromium } from "playwright-core";
import { repository, serve } from "./keygate.js";

const MARKUP = "<img src=x onerror=alert(1)>";

async function browse(test) {
  const executablePath = process.env.CHROMIUM ?? execSync("command -v chromium || command -v chromium-browser").toString().trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-quic"] });
  test.after(() => browser.close());
  const troubles = [];
  const open = async (url, viewport) => {
    const page = await browser.newPage({ viewport, colorScheme: "light" });
    page.on("dialog", dialog => troubles.push(dialog.message()));
    page.on("pageerror", error => troubles.push(error));
    page.on("request", request => request.url().startsWith(url) || troubles.push(request.url()));
    await page.goto(url);
    return page;
  };
  return { open, troubles };
}

const shoot = (page, name) => page.screenshot({ path: join(repository, "target/screenshots", name), fullPage: true });

test("a point scored in one window shows in another", async test => {
  const { open, troubles } = await browse(test);
  const { url, admin } = await serve(test, { example: "live-board", publish: "public" });
  const [player, watcher] = [await open(url, { width: 640, height: 480 }), await open(url, { width: 640, height: 480 })];
  await watcher.getByText("Live. Open").waitFor();
  for (const [name, points] of [["Zoë", 3], ["blue team", 2], [MARKUP, 1]]) {
    await player.getByLabel("Your name").fill(name);
    for (let point = 1; point <= points; point++) {
      await player.getByRole("button").click();
      await player.getByText(`Your score is ${point}.`).waitFor();
    }
  }
  await watcher.getByText(MARKUP).waitFor();
  assert.deepEqual(await watcher.locator("li > *").allTextContents(), ["Zoë", "3", "blue team", "2", MARKUP, "1"]);
  assert.equal(await watcher.locator("img").count(), 0);
  await shoot(watcher, "live-board.png");

  const page = await open(admin, { width: 1100, height: 500 });
  await page.getByText("Redis is up").waitFor();
  assert.equal(await page.locator("tbody tr").nth(1).locator("td").nth(3).textContent(), "6");
  await page.getByLabel("Explain a request").fill('POST /api/points\n\n{"player": "Zoë"}');
  await page.getByText('"board" "Zoë"').waitFor();
  await shoot(page, "admin.png");
  assert.equal((await (await fetch(`${url}api/top`)).json())[1], "3");
  assert.deepEqual(troubles, []);
});

test("markup stays text on the admin page", async test => {
  const { open, troubles } = await browse(test);
  const rules = `[[rule]]\nname = '${MARKUP}"'\ndescription = '${MARKUP}'\nmatch = '(.*)'\ncommand = ["ECHO", "$1${MARKUP}"]\n`;
  const { url, admin, cwd } = await serve(test, { rules });
  const page = await open(admin, { width: 900, height: 500 });
  await fetch(url);
  await page.locator("td.number", { hasText: "1" }).waitFor();
  await page.getByLabel("Explain a request").fill(`GET /${MARKUP}`);
  await page.locator("#explanation", { hasText: `$1 = "${MARKUP}"` }).waitFor();
  writeFileSync(join(cwd, "rules.toml"), `${rules}'${MARKUP}' = 1`);
  await page.locator("#failure", { hasText: MARKUP }).waitFor();
  assert.match(await page.locator("tbody").textContent(), /<img src=x/);
  assert.equal(await page.locator("img").count(), 0);
  await shoot(page, "admin-failure.png");
  assert.deepEqual(troubles, []);
});
