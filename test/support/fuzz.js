// Runs a parser on many inputs, in a child process whose CPU time and memory the kernel caps.
//
// A target is a module in test/fuzz/, which may import from src/. It exports:
//   parse(bytes)  may be async. It returns or throws a PaasError; all else is a failure, so it can assert too.
//   samples       valid inputs to mutate, as strings or Buffers. It may be a promise.
//   words         optional: pieces of the syntax, which mutations insert.
//   generated     optional: a fast-check arbitrary of further inputs.
//   caps          optional: overrides of CAPS.
//
// PAAS_TEST_FUZZ_SECONDS=180 gives each target that much CPU time, in place of a fixed number of inputs.
// `node test/support/fuzz.js TARGET FILE` runs one input again.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { SEED } from './properties.js';
import { PROJECT, run, scratch } from './shell.js';

/** For one input. `bytes` is the size to which mutations grow one. */
const CAPS = { cpuSeconds: 10, megabytes: 512, bytes: 1024 * 1024 };
/** A child starts no input after this, since the kernel's cap is for its whole life. */
const BATCH_SECONDS = 5;
const LONG_SECONDS = Number(process.env.PAAS_TEST_FUZZ_SECONDS ?? 0);

/** Pass this to `test`. */
export const FUZZ_TIMEOUT = 400_000 + LONG_SECONDS * 10_000;

const rawImports = {
  name: 'raw',
  setup(bundler) {
    bundler.onResolve({ filter: /\?raw$/ }, ({ path, resolveDir }) => ({
      path: join(resolveDir, path.replace('?raw', '')),
      namespace: 'raw',
    }));
    bundler.onLoad({ filter: /./, namespace: 'raw' }, ({ path }) => ({
      contents: readFileSync(path),
      loader: 'text',
    }));
  },
};

/** Gives `work` a function that runs one child. The folder stays after a failure, with the input in it. */
async function withChild(target, work) {
  const folder = scratch('fuzz');
  const [program, inputFile] = [join(folder, 'child.mjs'), join(folder, 'input')];
  const contents = `import * as target from './test/fuzz/${target}.js';
    import { serve } from './test/support/fuzz-child.js';
    await serve(target, JSON.parse(process.argv[2]));`;
  await build({
    ...{ stdin: { contents, resolveDir: PROJECT }, outfile: program, plugins: [rawImports] },
    ...{ bundle: true, platform: 'node', format: 'esm', logLevel: 'error' },
    banner: { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' },
  });
  const node = (job, ...flags) => [process.execPath, ...flags, program, JSON.stringify(job)];
  const asked = await run(node({}));
  if (asked.status !== 0) throw new Error(`test/fuzz/${target}.js does not load:\n${asked.output}`);
  const caps = { ...CAPS, ...JSON.parse(asked.stdout) };

  const result = await work(async (job) => {
    const running = run([
      ...['prlimit', '--core=0', `--data=${caps.megabytes * 2 ** 20}`],
      `--cpu=${caps.cpuSeconds + (job.seconds ?? 0) + 2}`,
      ...node({ ...job, caps, inputFile, seed: SEED }, `--max-old-space-size=${caps.megabytes / 2}`),
    ]);
    const { status, stdout, stderr } = await running;
    if (status === 0) return JSON.parse(stdout);
    const { signalCode } = running.child;
    const cause = /out of memory|bad_alloc|allocation failed/i.test(stderr)
      ? `needed more than ${caps.megabytes} MB`
      : signalCode === 'SIGKILL'
        ? `needed more than ${caps.cpuSeconds} s of CPU`
        : `ended with ${signalCode ?? `status ${status}`}`;
    const input = readFileSync(inputFile);
    throw new Error(
      `${target} ${cause}, with PAAS_TEST_SEED=${SEED}, on ${input.length} bytes that start with\n` +
        `${JSON.stringify(input.toString('latin1', 0, 300))}\n${stderr.slice(0, 2000)}\n` +
        `To repeat it: node test/support/fuzz.js ${target} ${inputFile}`,
    );
  }, inputFile);
  rmSync(folder, { recursive: true });
  return result;
}

/** Throws at the first input that fails, and if the parser accepted none, which would prove little. */
export function fuzz(target, { inputs = 1000 } = {}) {
  return withChild(target, async (child) => {
    const total = { tried: 0, accepted: 0, seconds: 0 };
    while (LONG_SECONDS ? total.seconds < LONG_SECONDS : total.tried < inputs) {
      const batch = await child({
        from: total.tried,
        to: LONG_SECONDS ? Number.MAX_SAFE_INTEGER : inputs,
        seconds: BATCH_SECONDS,
      });
      for (const key of Object.keys(total)) total[key] += batch[key];
    }
    if (LONG_SECONDS) console.log(`${target}: ${JSON.stringify(total)}`);
    if (total.accepted === 0) throw new Error(`${target} accepted none of ${total.tried} inputs`);
    return total;
  });
}

/** Runs one input under the caps. Gives the message of its PaasError, or `accepted`. */
export function underCaps(target, input) {
  return withChild(target, (child, inputFile) => {
    writeFileSync(inputFile, input);
    return child({});
  });
}

if (process.argv[1] === import.meta.filename)
  console.log(await underCaps(process.argv[2], readFileSync(process.argv[3])));
