// Runs the debug build in a scratch folder, with its private Redis.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const repository = fileURLToPath(new URL("../../", import.meta.url));
const binary = join(process.env.CARGO_TARGET_DIR ?? join(repository, "target"), "debug/keygate");

export async function serve(test, { example, rules, publish, env }) {
  const cwd = mkdtempSync(join(tmpdir(), "keygate-"));
  if (example) cpSync(join(repository, "examples", example), cwd, { recursive: true, filter: path => !path.endsWith(".keygate") });
  if (rules) writeFileSync(join(cwd, "rules.toml"), rules);
  if (publish) execFileSync(binary, ["publish", publish], { cwd });
  const child = spawn(binary, ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--watch"], { cwd, env: { ...process.env, ...env } });
  const ended = once(child, "exit");
  test.after(async () => {
    child.kill();
    await ended;
    rmSync(cwd, { recursive: true });
  });
  let log = "";
  return new Promise((resolve, reject) => {
    ended.then(() => reject(new Error(log)));
    child.stderr.on("data", text => {
      const found = (log += text).match(/admin port is (\S+)\n.*listening on (\S+)\n/s);
      if (found) resolve({ admin: found[1], url: found[2], cwd });
    });
  });
}
