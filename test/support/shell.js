import { spawn } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };
export const PROJECT = join(import.meta.dirname, '../..');

export const scratch = (name) => mkdtempSync(join(process.env.PAAS_TEST_SCRATCH ?? tmpdir(), `${name}-`));

/** A promise of the result, which also shows the child and its output so far. An `input` of null leaves stdin open. */
export function run([command, ...args], { input, ...options } = {}) {
  const child = spawn(command, args, options);
  const chunks = [];
  const result = { stderr: '', output: '' };
  child.stdout?.on('data', (chunk) => {
    chunks.push(chunk);
    result.output += chunk;
  });
  child.stderr?.on('data', (chunk) => {
    result.stderr += chunk;
    result.output += chunk;
  });
  child.stdin?.on('error', () => {});
  if (input !== null) child.stdin?.end(input);
  const done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status) => {
      const bytes = Buffer.concat(chunks);
      resolve({ ...result, bytes, stdout: bytes.toString(), status: status ?? 128 });
    });
  });
  const printed = (text) =>
    until(
      () => result.output.includes(text),
      () => `"${text}" in:\n${result.output}`,
    );
  return Object.assign(done, { child, printed });
}

export async function succeeded(running) {
  const result = await running;
  if (result.status !== 0) throw new Error(`exit status ${result.status}:\n${result.output}`);
  return result;
}

export const must = async (argv, options) => (await succeeded(run(argv, options))).stdout;

/** Polls until the check gives something truthy, and returns that. */
export async function until(check, describe = () => String(check), timeoutMs = 120_000) {
  const began = Date.now();
  for (let asked = began; asked < began + timeoutMs; asked = Date.now()) {
    const value = await check();
    if (value) return value;
    // In a long wait, a check that starts programs leaves the CPU to others.
    await sleep(Math.max(50, Math.min((asked - began) / 10, 4 * (Date.now() - asked), 2000)));
  }
  throw new Error(`gave up waiting for ${describe()}`);
}
