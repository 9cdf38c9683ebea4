import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';

/** Runs a toolchain on the test host over these files, and returns the named files that it made. */
export async function generate(server, files, script, wanted) {
  const folder = mkdtempSync(join(server.machine.disk, 'root/project-'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  await server.sh(`cd ${folder.slice(server.machine.disk.length)} && ${script}`);
  return Object.fromEntries(wanted.map((name) => [name, readFileSync(join(folder, name))]));
}

/** Deploys, then pushes again with no change to the dependencies, and returns the second push's output. */
export async function deployTwice(server, name, files, answer) {
  const repo = await server.deploy(name, files);
  expect(await server.text(name)).toBe(answer);
  const { output } = await repo.change({ 'notes.md': 'more' });
  expect(await server.text(name)).toBe(answer);
  return output;
}
